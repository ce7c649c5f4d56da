import { join } from 'node:path';
import { aggregatorGroup } from '../../shared/counting/checkpoint.ts';
import { recordsOf } from '../../shared/kafka/cursor.ts';
import { readRange } from '../../shared/kafka/range.ts';
import { openPipeline } from '../../shared/contracts/pipeline.ts';
import { ensureVerdictTopic } from '../../shared/verdicts/topic.ts';
import { startStack } from '../../testing/index.ts';
import { timeProcess } from './process.ts';
import { PARTITIONS, STANDARD, Workload } from './workload.ts';

export const AGGREGATOR = [process.execPath, join(import.meta.dirname, '../../bin/adtally.js'), 'run', 'aggregator'];

/** Runs the work on a new pipeline whose `ad-events` holds the workload. `config` is for that topic. */
export async function withLoaded(workload, work, config = {}) {
  const stack = await startStack({ services: [], settings: { PARTITIONS: String(PARTITIONS) } });
  try {
    const { cluster, topics } = stack;
    await openPipeline(cluster, stack.settings);
    await ensureVerdictTopic(cluster, stack.settings.topicPrefix);
    await cluster.ensureTopics([{ name: topics.events, partitions: PARTITIONS, config: {}, enforced: config }]);
    const sending = [];
    for (const batch of workload.batches()) {
      await sending[batch.partition];
      sending[batch.partition] = cluster.append({ topic: topics.events, ...batch });
    }
    await Promise.all(sending);
    return await work(stack);
  } finally {
    await stack.stop();
  }
}

export async function* committedBatches(cluster, topic) {
  for (let partition = 0; partition < PARTITIONS; partition++) {
    const { startOffset, stableOffset } = await cluster.bounds({ topic, partition });
    yield* readRange(cluster, { topic, partition }, startOffset, stableOffset);
  }
}

/** The last committed record under each name in a topic. */
export async function lastRecords(cluster, topic, nameOf) {
  const last = new Map();
  for await (const batch of committedBatches(cluster, topic)) {
    for (const { value } of recordsOf([batch])) {
      const record = value && JSON.parse(value.toString());
      if (record) last.set(nameOf(record), record);
    }
  }
  return [...last.values()];
}

/** A broker that has just started spends seconds on compiling its code for transactions. No real one is that new. */
export async function warmUpBroker(scale, run = timeAggregator) {
  for (let round = 0; round < 2; round++) {
    const workload = new Workload({ events: Math.round(STANDARD.events * scale) });
    await withLoaded(workload, (stack) => run(stack, workload));
  }
}

/** Times an aggregator with default settings from its start to its last commit, and checks what it wrote. */
export async function timeAggregator({ cluster, topics, settings, env }, workload) {
  const ends = [];
  for (let partition = 0; partition < PARTITIONS; partition++) {
    ends.push((await cluster.bounds({ topic: topics.events, partition })).endOffset);
  }
  const isDone = async () => {
    const offsets = await cluster.groupOffsets(aggregatorGroup(settings.topicPrefix), topics.events);
    return ends.every((end, partition) => offsets.get(partition) >= end);
  };
  await isDone();
  const run = await timeProcess(AGGREGATOR, {
    env: { ...env, ADTALLY_CHECKPOINT_INTERVAL: '1s', ADTALLY_LOG_LEVEL: 'info' },
    isDone,
  });
  const records = await lastRecords(cluster, topics.live, (record) => record.record_uuid);
  workload.check(records, 'The aggregator');
  return { ...run, buckets: records.length };
}
