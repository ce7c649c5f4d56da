import assert from 'node:assert/strict';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { MINUTE_MS } from '../shared/runtime/time.ts';
import { storeFor } from '../test/support/budget/books.ts';
import { startStack } from '../testing/index.ts';
import { probe, PROBE_ADS } from './support/probe.ts';
import { usageOf } from './support/process.ts';
import { timed } from './support/timing.ts';
import { checkStores, describeDelays, percentile } from './support/traffic.ts';
import { Workload } from './support/workload.ts';

const SERVICES = ['ingest', 'aggregator', 'budget', 'loader', 'reports'];
const MANY_ADS = 1_000_000;
const ADS_IN_CAMPAIGN = 100;
const IMPORTED_ROWS = 2_000_000;
const RELEASE_P99_MS = 1900;
const BEST = { interval: '200ms', p99Ms: 500 };
const MAX_BUDGET_MB = 1000;
const LEVEL = 1.2;
const BACKLOG = 'SELECT extract(epoch FROM now()) - min(nullif(watermark_ms, 0)) / 1000 AS seconds FROM progress';

const count = (number) => Math.round(number).toLocaleString('en');
const p99 = ({ delaysMs }) => percentile(delaysMs, 0.99);

/** Capped campaigns of a hundred advertisers. They go in by SQL, which is quicker. */
async function openStack(ads, interval) {
  const stack = await startStack({ services: [], settings: { CHECKPOINT_INTERVAL: interval } });
  await (await storeFor(stack.settings)).close();
  const campaigns = Math.ceil(ads / ADS_IN_CAMPAIGN);
  await stack.postgres(`
    INSERT INTO advertisers SELECT n, 1, NULL, 'USD', 'Europe/Berlin', 1e15, NULL FROM generate_series(0, 99) n;
    INSERT INTO campaigns SELECT n, 1, NULL, 'USD', 'Europe/Berlin', 1e14, 1e15, n % 100, 'asap', NULL, NULL, false, now()
    FROM generate_series(0, ${campaigns - 1}) n;
    INSERT INTO prices SELECT id, 'epoch', 'auction', 0 FROM campaigns;
    SET session_replication_role = replica; -- Skips a million checks of the foreign key.
    INSERT INTO ads SELECT 'ad-' || n, n % ${campaigns} FROM generate_series(0, ${ads - 1}) n;
    INSERT INTO ads SELECT unnest('{${PROBE_ADS.join()}}'::text[]), '0';
    ANALYZE`);
  await Promise.all(SERVICES.map((service) => stack.start(service)));
  return stack;
}

/** The delays, how far Postgres itself was behind every few seconds, and what each service used. */
async function run({ ads, eventsPerSecond, durationMs, during, interval = '1s' }) {
  await using stack = await openStack(ads, interval);
  const workload = new Workload({ ads });
  const usages = () => SERVICES.map((name) => usageOf(stack.processes(name)[0].pid));
  const [backlogs, before, startedMs] = [[], usages(), performance.now()];
  const watching = setInterval(() => backlogs.push(stack.postgres(BACKLOG).catch((error) => error)), 3000);
  const measured = await probe(stack, workload, { durationMs, eventsPerSecond, during: () => during?.(stack) }).finally(
    () => clearInterval(watching),
  );
  const elapsedS = (performance.now() - startedMs) / 1000;
  const cores = usages().map(({ cpuS }, index) => (cpuS - before[index].cpuS) / elapsedS);
  await checkStores(stack, workload);
  return {
    ...measured,
    keptRate: measured.rate >= 0.98 * eventsPerSecond,
    backlogsS: (await Promise.all(backlogs)).map((rows) => Number(rows[0].seconds)),
    cores,
    peaksMb: usages().map(({ peakMb }) => peakMb),
  };
}

/** Each row is a record of its own. */
async function importSparse(stack, rows) {
  function* text() {
    yield 'event_id,timestamp,ad_id,type\n';
    for (let from = 0; from < rows; from += 1000) {
      const time = new Date(Date.UTC(2024, 4, 1) + from * 1200).toISOString();
      yield Array.from({ length: 1000 }, (_, n) => `${from + n},${time},old-${(from + n) % 50_000},impression\n`).join(
        '',
      );
    }
  }
  const path = join(stack.dataDir, 'old.csv');
  await pipeline(text(), createWriteStream(path));
  const importMs = await timed(async () => {
    const { code, stderr } = await stack.cli(['import', path, '--wait']);
    assert.equal(code, 0, stderr);
  });
  assert.equal(Number((await stack.postgres(`SELECT count(*) FROM ledger WHERE ad_id LIKE 'old-%'`))[0].count), rows);
  return importMs;
}

const describe = (measured) => `${describeDelays(measured.delaysMs)}, at ${count(measured.rate)} a second`;
const byService = (texts) => SERVICES.map((name, index) => `${name} ${texts[index]}`).join(', ');
const memoryOf = ({ peaksMb }) => byService(peaksMb.map(count));
const coresOf = ({ cores }) => byService(cores.map((share) => share.toFixed(2)));

function compared(measure, measured, baseline, most) {
  const ratio = p99(measured) / p99(baseline);
  return [
    {
      measure,
      result: describe(measured),
      peer: describe(baseline),
      ratio: ratio.toFixed(2),
      target: `at most ${most}`,
      met: ratio <= most && measured.keptRate,
    },
    {
      measure: 'The same, peak memory in MB',
      result: memoryOf(measured),
      peer: memoryOf(baseline),
      target: `budget under ${count(MAX_BUDGET_MB)}`,
      met: measured.peaksMb[SERVICES.indexOf('budget')] < MAX_BUDGET_MB,
    },
    { measure: 'The same, cores in use', result: coresOf(measured), peer: coresOf(baseline) },
  ];
}

/** Postgres takes a minute's records once it has closed, so its backlog swings. The highest points are compared. */
function backlogRow({ backlogsS }) {
  const third = Math.ceil(backlogsS.length / 3);
  const [middleS, lastS] = [backlogsS.slice(-2 * third, -third), backlogsS.slice(-third)].map((part) =>
    Math.max(...part),
  );
  return {
    measure: "The same, the furthest that Postgres's own watermark was behind",
    result: `${count(lastS)} s in the last third of the run`,
    peer: `${count(middleS)} s in the second`,
    ratio: (lastS / middleS).toFixed(2),
    target: 'level',
    met: lastS <= LEVEL * middleS,
  };
}

/** From ingest's 202 to the budget API, with a million ads and during an import. `scale` shrinks time, ads and rows. */
export async function measure({ scale }) {
  const heavy = { ads: 10_000, eventsPerSecond: 50_000, durationMs: MINUTE_MS * scale };
  const few = await run(heavy);
  const ads = Math.ceil(MANY_ADS * scale);
  const many = await run({ ...heavy, ads, durationMs: 5 * MINUTE_MS * scale });
  const quick = await run({ ...heavy, interval: BEST.interval });
  const light = { ads: 10_000, eventsPerSecond: 4000, durationMs: (MINUTE_MS / 2) * scale };
  const rows = Math.ceil((IMPORTED_ROWS * scale) / 1000) * 1000;
  const calm = await run(light);
  let importMs;
  const importing = await run({ ...light, during: async (stack) => (importMs = await importSparse(stack, rows)) });
  return [
    {
      measure: '50,000 events a second over 10,000 ads',
      result: describe(few),
      target: `${RELEASE_P99_MS / 1000} s`,
      met: p99(few) <= RELEASE_P99_MS && few.keptRate,
    },
    {
      measure: `The same with CHECKPOINT_INTERVAL=${BEST.interval}`,
      result: describe(quick),
      target: `aim ${BEST.p99Ms / 1000} s`,
      met: p99(quick) <= BEST.p99Ms && quick.keptRate,
    },
    ...compared(
      `50,000 events a second over ${count(ads)} ads in ${count(ads / ADS_IN_CAMPAIGN)} capped campaigns`,
      many,
      few,
      2,
    ),
    backlogRow(many),
    ...compared(`4,000 a second while ${count(rows)} sparse old rows are imported`, importing, calm, 3),
    { measure: 'That import, until both stores have it', result: `${count(importMs / 1000)} s` },
  ];
}
