import { randomInt } from 'node:crypto';
import { Command } from 'commander';
import { stopSignal } from '../../cli/context.ts';
import { flag } from '../../cli/terminal.ts';
import { integer } from '../../shared/runtime/settings/kinds.ts';
import { useBuild } from '../support/build.ts';
import { KINDS } from './faults.ts';
import { startRig } from './rig.ts';
import { FAULTS_IN_A_ROUND, inflict, scheduleOf } from './schedule.ts';
import { startSender } from './sender.ts';
import { OPTIONAL_SERVICES } from './services.ts';
import { checkDeadLetters, checkSpend, createCampaign, differencesBetween } from './verdict.ts';
import { readAudits, readStores, totalsOf } from './verdict.ts';

const options = new Command('npm run chaos --')
  .description('Breaks a pipeline of three brokers under load, heals it, and compares every store with what was sent.')
  .option('--faults <count>', 'how many', flag(integer(0, 2000)), 200)
  .option('--short', `one round of ${FAULTS_IN_A_ROUND} faults, with every kind`)
  .option('--seed <number>', 'fixes the schedule and the events (default: a new one)', flag(integer(0, 2 ** 32)))
  .option('--keep-logs', 'also after a run that passes')
  .parse()
  .opts();
const { seed = randomInt(1e6) } = options;
const schedule = scheduleOf(seed, options.short ? FAULTS_IN_A_ROUND : options.faults);
// Odd seeds run on brokers as they were before Kafka 4, where the writer has to ask for each new epoch.
const transactionVersion = seed % 2 === 0 ? 2 : 0;
const signal = stopSignal();

const report = (line) => console.error(`${new Date().toISOString().slice(11, 23)} ${line}`);
const number = (value) => value.toLocaleString('en');
function printTable(head, rows) {
  const lines = [head, head.map((_, column) => (column === 0 ? '---' : '--:')), ...rows];
  console.log(`\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}

/** Gives what went wrong. */
async function breakAndCompare(rig, undo) {
  const { stack } = rig;
  await createCampaign(stack);
  const sender = undo.adopt(startSender(stack, seed), (started) => started.stop(0));
  const loads = new Map();
  for (const { name, start } of OPTIONAL_SERVICES) {
    if (start)
      loads.set(
        name,
        undo.adopt(await start(rig, seed, sender), (load) => load.stop(0)),
      );
  }
  const startedMs = Date.now();
  const atWork = await inflict(rig, schedule, report, signal);
  if (rig.crashes.length > 0) return [];
  const seconds = Math.round((Date.now() - startedMs) / 1000);
  // Faults that stopped the pipeline altogether would have met no work to spoil.
  const [{ billed }] = await stack.postgres('SELECT coalesce(sum(revision), 0) AS billed FROM ledger');
  const billedShare = Number(billed) / sender.unique;

  report('Healed. Draining.');
  const acknowledged = await Promise.all([sender, ...loads.values()].map((load) => load.stop()));
  if (acknowledged.includes(false)) return ['The last events were never acknowledged.'];
  await stack.drain();
  const stores = Object.entries(await readStores(stack)).map(([name, sums]) => ({
    name,
    sums,
    differences: differencesBetween(sender.sums, sums),
  }));
  const audits = await readAudits(stack);
  const faults = [
    ...stores.flatMap(({ name, differences }) => differences.slice(0, 20).map((line) => `${name}: ${line}`)),
    // Wrong counts make a wrong spend, and waiting for it to come right would take minutes.
    ...(stores.some(({ differences }) => differences.length > 0) ? [] : await checkSpend(stack, sender.sums)),
    ...(await checkDeadLetters(stack, sender.garbage)),
    ...audits.filter(({ ok }) => !ok).map((audit) => `An audit among the faults failed: ${JSON.stringify(audit)}`),
  ];

  for (const { name, check } of OPTIONAL_SERVICES) {
    const lines = (await check?.(rig, { sender, load: loads.get(name) })) ?? [];
    faults.push(...lines.slice(0, 20).map((line) => `${name}: ${line}`));
  }
  const repeated = rig.proxies.betweenBrokers.reduce((sum, proxy) => sum + proxy.repeated, 0);
  const throttled = rig.spawned.filter((each) => each.logs().includes('throttles us')).length;

  const counts = KINDS.map((kind) => [kind.name, schedule.filter((fault) => fault.kind === kind).length]);
  printTable(['Fault', 'Times'], [...counts, ['All', schedule.length]]);
  printTable(
    ['', 'Impressions', 'Clicks', 'Invalid clicks', 'Cost in micros', 'Ad-minutes that differ'],
    [
      ['Acknowledged to the sender', ...totalsOf(sender.sums).map(number), `of ${number(sender.sums.size)}`],
      ...stores.map(({ name, sums, differences }) => [name, ...totalsOf(sums).map(number), differences.length]),
    ],
  );
  console.log(
    `Seed ${seed}, transaction version ${transactionVersion}, ${seconds} s of faults. ${atWork} of them met a ` +
      `pipeline at work. Brokers got ${number(repeated)} requests twice, and throttled ${throttled} processes. ` +
      `Beside ${number(sender.unique)} events, the sender sent ` +
      `${number(sender.copies)} copies and ${number(sender.garbage.size)} bad records, and retried ` +
      `${number(sender.retries)} batches. ${Math.floor(100 * billedShare)}% of the events were billed by the time the ` +
      `last fault had healed. ${audits.length} scheduled audits finished meanwhile.\n`,
  );

  const audit = await stack.cli(['audit']);
  console.log(`$ adtally audit\n${audit.stdout}${audit.stderr}`);
  return audit.code === 0 ? faults : [...faults, `adtally audit exited with ${audit.code}.`];
}

useBuild();
await using undo = new AsyncDisposableStack();
report(`Seed ${seed}. Starting three brokers, the databases and the services.`);
const rig = await startRig(undo, { transactionVersion });
const faults = [...(await breakAndCompare(rig, undo).catch((error) => [error])), ...rig.crashes];
for (const fault of faults) console.error(fault);
if (faults.length > 0 || options.keepLogs) console.error(`The logs are in ${rig.keepLogs()}.`);
console.log(
  faults.length === 0
    ? 'Nothing was lost or doubled.'
    : `FAILED. Again: npm run chaos -- --faults ${schedule.length} --seed ${seed}`,
);
process.exitCode = faults.length === 0 ? 0 : 1;
