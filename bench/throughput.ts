import { join } from 'node:path';
import { AGGREGATOR, timeAggregator, warmUpBroker, withLoaded } from './support/counting.ts';
import { FLINK, ratioOf, timePeer } from './support/peers.ts';
import { describeRun, medianRun, timeProcess } from './support/process.ts';
import { percentile } from './support/traffic.ts';
import { PARTITIONS, STANDARD, Workload } from './support/workload.ts';

const ROUNDS = 7;
const PEER_TARGET = 7;
/** The first, which is the fastest, runs in every round. */
const PEERS = [
  FLINK,
  ['Flink, RocksDB', 'flink', 'rocksdb'],
  ['Kafka Streams, in memory', 'streams', 'memory'],
  ['Kafka Streams, RocksDB', 'streams', 'rocksdb'],
];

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
  await warmUpBroker(scale);
  const rounds = [];
  while (rounds.length < ROUNDS) {
    const workload = new Workload({ events: Math.round(STANDARD.events * scale) });
    await withLoaded(workload, async (stack) => {
      // The peers go first, before the aggregator has appended ticks.
      const peers = new Map();
      for (const peer of rounds.length === ROUNDS - 1 ? PEERS.toReversed() : PEERS.slice(0, 1))
        peers.set(peer[0], await timePeer(stack, workload, peer));
      rounds.push({ peers, ...(await timeOurs(stack, workload)) });
    });
  }
  const peerRow = ([label]) => {
    const shared = rounds.filter(({ peers }) => peers.has(label));
    const speed = ratioOf(
      shared.map(({ peers, wallS }) => peers.get(label).wallS / wallS),
      'as fast',
    );
    return {
      measure: `Against ${label}`,
      result: describeRun(medianRun(shared)),
      peer: describeRun(medianRun(shared.map(({ peers }) => peers.get(label)))),
      ratio: speed.text,
      target: `${PEER_TARGET} times`,
      met: speed.median >= PEER_TARGET,
    };
  };
  const overFetching = ratioOf(
    rounds.map(({ wallS, fetching }) => wallS / fetching.wallS),
    'as long',
  );
  const restoring = ratioOf(
    rounds.map(({ countS, restoreS }) => countS / restoreS),
    'as fast',
  );
  const medianOf = (figure) => {
    const seconds = rounds.map((round) => round[figure]);
    return `${percentile(seconds, 0.5).toFixed(2)} s`;
  };
  const peakMb = Math.max(...rounds.map((round) => round.peakMb));
  return [
    ...PEERS.map(peerRow),
    {
      measure: 'Against only fetching and walking the records',
      result: describeRun(medianRun(rounds)),
      peer: describeRun(medianRun(rounds.map((round) => round.fetching))),
      ratio: overFetching.text,
      target: 'within 3 times',
      met: overFetching.median <= 3,
    },
    {
      measure: 'Restoring the state, against counting the same events',
      result: medianOf('restoreS'),
      peer: medianOf('countS'),
      ratio: restoring.text,
      target: '4 times',
      met: restoring.median >= 4,
    },
    {
      measure: 'Peak memory, highest of the rounds',
      result: `${Math.round(peakMb)} MB`,
      target: 'under 1 GB',
      met: peakMb < 1000,
    },
  ];
}
