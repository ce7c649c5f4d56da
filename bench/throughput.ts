import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { AGGREGATOR, lastRecords, timeAggregator, withLoaded } from './support/counting.ts';
import { peerCommand } from './support/peers.ts';
import { describeRun, medianRun, timeProcess } from './support/process.ts';
import { PARTITIONS, STANDARD, Workload } from './support/workload.ts';

const RUNS = 3;
const PEERS = [
  ['Flink, heap state', 'flink', 'hashmap'],
  ['Flink, RocksDB', 'flink', 'rocksdb'],
  ['Kafka Streams, in memory', 'streams', 'memory'],
  ['Kafka Streams, RocksDB', 'streams', 'rocksdb'],
];

async function timePeer({ cluster, topics, settings, dataDir }, workload, [label, peer, store]) {
  const output = `${settings.topicPrefix}${peer}-${store}`;
  await cluster.ensureTopics([{ name: output, partitions: PARTITIONS, config: {} }]);
  const directory = mkdtempSync(join(dataDir, peer));
  const args = [settings.kafkaBrokers.join(), topics.events, output, store, directory, workload.options.events];
  const run = await timeProcess(peerCommand(peer, args));
  workload.check(await lastRecords(cluster, output, (record) => record.ad_id + record.bucket_minute), label);
  return run;
}

async function timeFetching({ env, topics }, events) {
  const script = join(import.meta.dirname, 'support/fetch-only.ts');
  const run = await timeProcess([process.execPath, script, topics.events, String(PARTITIONS)], { env });
  if (Number(run.output) !== events) throw new Error(`Fetching found ${run.output}, not ${events} events.`);
  return run;
}

/** Seconds from the start of the first task's restore to the end of the last one's, by the aggregator's own log. */
function restoreSpan(output) {
  const lines = output
    .split('\n')
    .filter((line) => line.includes('"Restored."'))
    .map((line) => JSON.parse(line));
  const ends = lines.map(({ time }) => Date.parse(time));
  const starts = lines.map(({ durationMs }, index) => ends[index] - durationMs);
  return {
    tasks: lines.length,
    startMs: Math.min(...starts),
    seconds: (Math.max(...ends) - Math.min(...starts)) / 1000,
  };
}

async function timeOurs(stack, workload) {
  const fetching = await timeFetching(stack, workload.options.events);
  const counting = await timeAggregator(stack, workload);
  const { output } = await timeProcess(AGGREGATOR, {
    env: { ...stack.env, ADTALLY_LOG_LEVEL: 'info' },
    isDone: async (text) => text.endsWith('\n') && restoreSpan(text).tasks === PARTITIONS,
  });
  const countS = (counting.endedAtMs - restoreSpan(counting.output).startMs) / 1000;
  return { ...counting, fetching, countS, restoreS: restoreSpan(output).seconds };
}

/** The standard workload: the aggregator beside Flink, Kafka Streams, and a reader that does nothing. */
export async function measure({ scale }) {
  const [ours, peers] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    const workload = new Workload({ events: Math.round(STANDARD.events * scale) });
    await withLoaded(workload, async (stack) => {
      // The peers go first in the last run, on a warm broker, and before the aggregator has appended ticks.
      if (run === RUNS - 1)
        for (const peer of PEERS) peers.push({ label: peer[0], ...(await timePeer(stack, workload, peer)) });
      ours.push(await timeOurs(stack, workload));
    });
  }
  const own = medianRun(ours);
  const fetching = medianRun(ours.map((run) => run.fetching));
  const restoring = medianRun(ours.map(({ restoreS, countS }) => ({ wallS: restoreS, countS })));
  const peakMb = Math.max(...ours.map((run) => run.peakMb));
  return [
    ...peers.map((peer) => ({
      measure: `Against ${peer.label}`,
      result: describeRun(own),
      peer: describeRun(peer),
      ratio: `${(peer.wallS / own.wallS).toFixed(1)} times as fast`,
      target: '5 times',
      met: peer.wallS / own.wallS >= 5,
    })),
    {
      measure: 'Against only fetching and walking the records',
      result: describeRun(own),
      peer: describeRun(fetching),
      ratio: `${(own.wallS / fetching.wallS).toFixed(1)} times as long`,
      target: 'within 3 times',
      met: own.wallS / fetching.wallS <= 3,
    },
    {
      measure: 'Restoring the state, against counting the same events',
      result: `${restoring.wallS.toFixed(2)} s`,
      peer: `${restoring.countS.toFixed(2)} s`,
      ratio: `${(restoring.countS / restoring.wallS).toFixed(1)} times as fast`,
      target: '4 times',
      met: restoring.countS / restoring.wallS >= 4,
    },
    {
      measure: 'Peak memory, highest of the runs',
      result: `${Math.round(peakMb)} MB`,
      target: 'under 1 GB',
      met: peakMb < 1000,
    },
  ];
}
