import { once } from 'node:events';
import { join, relative } from 'node:path';
import { InvalidArgumentError, type Command } from 'commander';
import type { EmbeddedStack } from '../infra/embedded/stack.ts';
import { AdtallyError } from '../shared/runtime/errors.ts';
import { PACKAGE_FOLDER } from '../shared/runtime/files.ts';
import { FIRST_PORT } from '../shared/runtime/service.ts';
import { isSet, loadSettings } from '../shared/runtime/settings/load.ts';
import { SECOND_MS } from '../shared/runtime/time.ts';
import { dataDirOf, stopSignal, warnOfUnknownVariables } from './context.ts';

/** Leaves room for the twelve ports after it. */
const MAX_PORT = 65_520;

export function register(program: Command): void {
  program
    .command('up')
    .description('start Kafka, Postgres, ClickHouse and every service, and restart any that dies')
    .option(
      '--port <number>',
      `the port of ingest, which the others follow; 0 picks free ones (default: ${FIRST_PORT})`,
      readPort,
    )
    .option('--demo', 'also make up campaigns, their history and live traffic, in the data directory .adtally-demo')
    .addHelpText(
      'after',
      `
An engine whose address is set (ADTALLY_KAFKA_BROKERS, ADTALLY_POSTGRES_URL, ADTALLY_CLICKHOUSE_URL) is not started.
Once all is ready, stack.json in the data directory holds the addresses, passwords and process ids.

Examples:
  adtally up
  adtally up --demo
  adtally up --port 9000 --data-dir /srv/adtally
  ADTALLY_ARCHIVE_DIR=archive adtally up`,
    )
    .action(up);
}

async function up({ port, demo = false }: { port?: number; demo?: boolean }, command: Command): Promise<void> {
  const dataGone = new AbortController();
  const signal = AbortSignal.any([stopSignal(), dataGone.signal]);
  // A closed terminal or pipe must not cut the clean stop short.
  process.on('SIGHUP', () => process.emit('SIGTERM', 'SIGTERM'));
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  warnOfUnknownVariables();
  if (demo) await refuseRealStores();

  const isDefaultDir = command.getOptionValueSourceWithGlobals('dataDir') === 'default';
  const dataDir = dataDirOf(command) + (demo && isDefaultDir ? '-demo' : '');
  const firstPort = port ?? portFromSettings();
  const { EmbeddedStack } = await import('../infra/embedded/stack.ts');
  const stack = new EmbeddedStack({ dataDir, firstPort, demo, env: process.env, report: console.log });
  signal.addEventListener('abort', () => console.log('\nStopping'));
  const watching = setInterval(() => stack.dataIsGone && dataGone.abort(), SECOND_MS);
  try {
    const unready = await stack.start(signal);
    console.log(unready.length > 0 ? `\nRunning, but NOT ready: ${unready.join(', ')}.` : readyLine());
    console.log(directions(stack, dataDir, demo || !isDefaultDir));
    if (demo) await (await import('./demo/demo.ts')).runDemo(stack, signal);
    if (!signal.aborted) await once(signal, 'abort');
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    await stack.stop();
    clearInterval(watching);
  }
  if (stack.dataIsGone) {
    throw new AdtallyError('bad_data_dir', `adtally has stopped, since ${dataDir} was deleted or moved while it ran.`);
  }
  console.log(`Stopped. The data stays in ${dataDir}`);
}

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_PORT) return Number(text);
  throw new InvalidArgumentError(`The port must be a whole number from 0 to ${MAX_PORT}.`);
}

function portFromSettings(): number {
  const { port = FIRST_PORT } = loadSettings(process.env);
  if (port <= MAX_PORT) return port;
  throw new AdtallyError('invalid_settings', `ADTALLY_PORT must be at most ${MAX_PORT}, since other ports follow it.`);
}

async function refuseRealStores(): Promise<void> {
  const { ADDRESS_VARIABLES } = await import('../infra/embedded/engines.ts');
  const given = Object.values(ADDRESS_VARIABLES).filter((variable) => isSet(process.env, variable));
  if (given.length === 0) return;
  throw new AdtallyError('not_a_demo', `The demo's made-up events belong in no real store. Unset ${given.join(', ')}.`);
}

function readyLine(): string {
  return `\nadtally is ready, after ${process.uptime().toFixed(1)} s.`;
}

/** How to call this copy of adtally from the working directory. */
function ownCommand(): string {
  const folder = relative('', PACKAGE_FOLDER);
  if (folder.startsWith('node_modules/')) return 'npx adtally';
  return folder === '' ? 'node bin/adtally.js' : 'adtally';
}

function directions({ urls, settings }: EmbeddedStack, dataDir: string, namesDir: boolean): string {
  const event = { event_id: 'e-1', type: 'click', ad_id: 'A42', cost_micros: 250_000 };
  const key = settings.apiKeys ? ` -H "Authorization: Bearer $KEY"` : '';
  const shortDir = relative('', dataDir).startsWith('..') ? dataDir : relative('', dataDir) || '.';
  const flag = namesDir ? ` --data-dir ${/^[\w./-]+$/.test(shortDir) ? shortDir : JSON.stringify(shortDir)}` : '';
  return `
  Dashboard    ${urls.reports}/
  Ingest API   ${urls.ingest}/docs
  Budget API   ${urls.budget}/docs
  Reports API  ${urls.reports}/docs
  Tracker      ${urls.tracker}, with its key in stack.json
  Kafka        ${settings.kafkaBrokers?.join(',')}
  Databases    ${join(shortDir, 'stack.json')} has the URLs of Postgres and ClickHouse
  Logs         ${join(shortDir, 'logs')}

Send a click, and a second later read what it cost:

  curl ${urls.ingest}/v1/events${key} -H 'content-type: application/json' -d '${JSON.stringify(event)}'
  curl ${urls.budget}/v1/ads/A42/spend${key}
  ${ownCommand()} report${flag}

Ctrl-C stops everything.`;
}
