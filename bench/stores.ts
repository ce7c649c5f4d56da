import { aggregatorGroup } from '../shared/counting/checkpoint.ts';
import { sleep } from '../shared/runtime/time.ts';
import { openPool } from '../shared/stores/postgres.ts';
import { warmUpBroker } from './support/counting.ts';
import { usageOf } from './support/process.ts';
import { besideFlink } from './support/rounds.ts';
import { STANDARD } from './support/workload.ts';

const SERVICES = ['aggregator', 'budget', 'loader'];
const POLL_MS = 50;
/** The stores finish later than this after the aggregator. */
const AGGREGATOR_POLL_MS = 400;
const LIMIT_MS = 15 * 60_000;
const PROGRESS = 'SELECT partition, input_offset FROM progress';
const COUNTS = 'impressions, clicks, cost_micros';

/** From the start of the three services, with empty databases, until both stores hold every event. */
async function timeStores(stack, workload) {
  const { cluster, topics, settings } = stack;
  const ends = (await stack.bounds(topics.events)).map(({ endOffset }) => endOffset);
  const stored = (rows) => new Map(rows.map((row) => [row.partition, row.input_offset]));
  // One connection, since a new one for each question would cost Postgres more than the question.
  const pool = openPool(settings, { max: 1 });
  const startedMs = performance.now();
  const processes = [];
  for (const service of SERVICES) processes.push(await stack.spawn(service));
  // The databases are asked only at the end, since asking takes time from them.
  for (const [offsetsOf, everyMs] of [
    [() => cluster.groupOffsets(aggregatorGroup(settings.topicPrefix), topics.events), AGGREGATOR_POLL_MS],
    [async () => stored((await pool.query(PROGRESS)).rows), POLL_MS],
    [async () => stored(await stack.clickhouse(PROGRESS)), POLL_MS],
  ]) {
    for (; ; await sleep(everyMs)) {
      const offsets = await offsetsOf().catch(() => new Map());
      if (ends.every((end, partition) => offsets.get(partition) >= end)) break;
      if (performance.now() - startedMs > LIMIT_MS) throw new Error(`The stores did not fill:\n${stack.lastWords()}`);
    }
  }
  const wallS = (performance.now() - startedMs) / 1000;
  const usages = processes.map(({ pid }) => usageOf(pid));
  await pool.end();

  const check = (rows, store) => {
    const asRecord = (row) => ({
      ad_id: row.ad_id,
      bucket_minute: new Date(row.second * 1000).toISOString(),
      ...Object.fromEntries(COUNTS.split(', ').map((name) => [name, Number(row[name])])),
    });
    workload.check(rows.map(asRecord), store);
  };
  check(
    await stack.postgres(`SELECT ad_id, extract(epoch FROM bucket_minute) AS second, ${COUNTS} FROM ledger`),
    'Postgres',
  );
  check(await stack.clickhouse(`SELECT ad_id, toInt64(bucket_minute) AS second, ${COUNTS} FROM records`), 'ClickHouse');
  return { wallS, usages };
}

/** The standard workload from Kafka into Postgres and ClickHouse, beside Flink, which only counts it. */
export async function measure({ scale }) {
  await warmUpBroker(scale, timeStores);
  const events = Math.round(STANDARD.events * scale);
  const { run, ...columns } = await besideFlink({ events, roundCount: 7, times: 3 }, timeStores);
  return [
    {
      measure: 'From Kafka into both stores, against Flink only counting',
      result: `${run.wallS.toFixed(1)} s`,
      ...columns,
    },
    ...run.usages.map(({ cpuS, peakMb }, index) => ({
      measure: `Meanwhile, the ${SERVICES[index]} service`,
      result: `CPU ${cpuS.toFixed(1)} s, peak ${Math.round(peakMb)} MB`,
    })),
  ];
}
