import { Argument, type Command } from 'commander';
import { AdtallyError, messageOf } from '../shared/runtime/errors.ts';
import { openRegions } from '../shared/stores/feed/regions.ts';
import { replayRegion, type Replayed } from '../shared/stores/feed/replay.ts';
import { createLogger } from '../shared/runtime/logger.ts';
import type { ServiceContext } from '../shared/runtime/service.ts';
import { settingsOf, stopSignal } from './context.ts';
import { withPipeline } from './pipeline.ts';
import { showProgress } from './terminal.ts';

interface Options {
  region?: string;
  acceptGap?: boolean;
  json?: boolean;
}

const STORES = {
  budget: () => import('../services/budget/store.ts'),
  loader: () => import('../services/loader/store.ts'),
};

export function register(program: Command): void {
  program
    .command('replay')
    .description('refill a store from the records that Kafka holds; safe while its service runs')
    .addArgument(
      new Argument(
        '<store>',
        'loader fills ClickHouse, indexer its events, attributor its sales, budget fills Postgres',
      ).choices(['loader', 'indexer', 'attributor', 'budget']),
    )
    .option('--region <name>', "read only this region's cluster")
    .option('--accept-gap', 'go on although Kafka lost records that the store has not read')
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      `
Examples:
  adtally replay loader                 after rows were lost from ClickHouse
  adtally replay indexer                to give a new dimension to the events that Kafka still holds
  adtally replay attributor             after decisions were lost, or to check every order again
  adtally replay budget --accept-gap    after budget stopped because ad-aggregates expired unread`,
    )
    .action(async (name: 'loader' | 'indexer' | 'attributor' | 'budget', options: Options, command: Command) => {
      const settings = settingsOf(command);
      const signal = stopSignal();
      const logger = createLogger('replay', settings.logLevel === 'info' ? 'warn' : settings.logLevel);
      const context = { name, settings, logger, signal };
      const run = name === 'attributor' ? reattribute : replay;
      await (name === 'indexer' ? reindex(command, context, options) : run(context, options)).catch(
        (error: unknown) => {
          if (!signal.aborted) throw error;
          throw new AdtallyError(
            'interrupted',
            'The replay was interrupted. What it stored is right; run it again to finish.',
          );
        },
      );
    });
}

async function reattribute(context: ServiceContext, { region, json }: Options): Promise<void> {
  const { replayAttributions } = await import('../services/loader/replay-attributions.ts');
  const regions = [...(await replayAttributions(context, region))].map(([name, decisions]) => ({
    region: name,
    decisions,
  }));
  if (regions.length === 0) throw new AdtallyError('unknown_region', `No region is named ${JSON.stringify(region)}.`);
  if (json) return console.log(JSON.stringify({ store: context.name, regions }));
  for (const each of regions) console.log(`${each.region}: replayed ${each.decisions.toLocaleString('en')} decisions.`);
  console.log("The attributor's next sweep checks every order against the stored events.");
}

/** A region that fails holds back no other: the command goes on, and then exits 1. */
async function replay(context: ServiceContext, options: Options): Promise<void> {
  const { name, settings, logger, signal } = context;
  const known = openRegions(settings, logger);
  const regions = known.filter((region) => (options.region ?? region.name) === region.name);
  if (regions.length === 0) {
    const names = known.map((region) => region.name).join(', ');
    throw new AdtallyError(
      'unknown_region',
      `No region is named ${JSON.stringify(options.region)}. There are: ${names}.`,
    );
  }
  signal.addEventListener('abort', () => regions.forEach(({ cluster }) => void cluster.close()));
  const { openStore } = await STORES[name as keyof typeof STORES]();
  const store = await openStore(settings, logger, signal);
  const results: Replayed[] = [];
  const faults: string[] = [];
  try {
    for (const region of regions) {
      const onProgress = (count: number) => showProgress(`${region.name}: ${count.toLocaleString('en')} records`);
      try {
        results.push(await replayRegion(context, region, store, { acceptGap: options.acceptGap ?? false, onProgress }));
      } catch (error) {
        if (!(error instanceof AdtallyError) || signal.aborted) throw error;
        faults.push(`The region "${region.name}" was not replayed in full. ${messageOf(error)}`);
      }
    }
  } finally {
    showProgress('');
    await Promise.all([store.close(), ...regions.map(({ cluster }) => cluster.close())]);
  }
  if (options.json) {
    const shown = results.map(({ fromBeginning, ...rest }) => ({ ...rest, from_beginning: fromBeginning }));
    console.log(JSON.stringify({ store: name, regions: shown }));
  } else for (const result of results) console.log(describe(result));
  if (faults.length > 0) throw new AdtallyError('replay_incomplete', faults.join('\n'));
}

function reindex(command: Command, context: ServiceContext, { region, json }: Options): Promise<void> {
  return withPipeline(command, async ({ cluster, pipeline }) => {
    if ((region ?? pipeline.region) !== pipeline.region) {
      throw new AdtallyError('unknown_region', `An indexer reads only its own region, "${pipeline.region}".`);
    }
    const { replayEvents } = await import('../services/indexer/replay.ts');
    const onProgress = (count: number) => showProgress(`${count.toLocaleString('en')} events`);
    const { events, fromBeginning } = await replayEvents(context, cluster, pipeline, onProgress).finally(() =>
      showProgress(''),
    );
    const regions = [{ region: pipeline.region, events, from_beginning: fromBeginning }];
    if (json) return console.log(JSON.stringify({ store: 'indexer', regions }));
    console.log(`${pipeline.region}: replayed ${events.toLocaleString('en')} events.`);
    if (!fromBeginning) console.log('  Older events have expired from Kafka, and were not replayed.');
  });
}

function describe({ region, closed, live, unreadable, fromBeginning, gaps }: Replayed): string {
  const lines = [
    `${region}: replayed ${closed.toLocaleString('en')} closed and ${live.toLocaleString('en')} live records.`,
  ];
  if (unreadable > 0) lines.push(`  ${unreadable} could not be read, and were set aside in the store.`);
  if (!fromBeginning) lines.push('  Older records have expired from Kafka, and were not replayed.');
  for (const { stream, partition, kind, position, resumed_at: resumedAt } of gaps) {
    const what =
      kind === 'expired'
        ? `offsets ${position} to ${resumedAt - 1} were never read`
        : `the position ${position} lay past the end, and reading started again at ${resumedAt}`;
    lines.push(`  Accepted a gap in partition ${partition} of the ${stream} records: ${what}.`);
  }
  return lines.join('\n');
}
