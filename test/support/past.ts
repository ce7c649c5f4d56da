import assert from 'node:assert/strict';
import kafkajs from 'kafkajs';
import { eventually } from '../../testing/index.ts';

async function connected(stack, open, work) {
  const client = open(new kafkajs.Kafka({ brokers: stack.settings.kafkaBrokers, logLevel: kafkajs.logLevel.NOTHING }));
  await client.connect();
  try {
    return await work(client);
  } finally {
    await client.disconnect();
  }
}

/**
 * Creates `ad-events` as if a broker had appended these batches, `{ partition, timeMs, events }`, at their times. So a
 * test has closed minutes without waiting for them, or the times of a wrong clock.
 */
export async function createInputWithPast(stack, batches) {
  const { events: topic } = stack.topics;
  const spec = { name: topic, partitions: stack.settings.partitions };
  const config = { 'message.timestamp.type': 'CreateTime', 'message.timestamp.after.max.ms': String(2 ** 40) };
  await stack.cluster.ensureTopics([{ ...spec, config }]);
  const open = (kafka) => kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await connected(stack, open, async (producer) => {
    for (const { partition, timeMs, events } of batches) {
      const messages = events.map((event) => ({ partition, value: JSON.stringify(event), timestamp: String(timeMs) }));
      await producer.send({ topic, messages });
    }
  });
  await stack.cluster.ensureTopics([{ ...spec, config: {}, enforced: { 'message.timestamp.type': 'LogAppendTime' } }]);
  await eventually(() => stack.cluster.ensureTopics([{ ...spec, config: {} }]));
}

export async function deleteTopic(stack, topic) {
  await connected(
    stack,
    (kafka) => kafka.admin(),
    (admin) => admin.deleteTopics({ topics: [topic] }),
  );
  await eventually(async () => assert.equal(await stack.cluster.partitionCount(topic), undefined));
}
