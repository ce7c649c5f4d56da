import { randomBytes } from 'node:crypto';
import { after, before } from 'node:test';
import { openCluster } from '../../shared/kafka/cluster.ts';
import { recordsOf } from '../../shared/kafka/cursor.ts';
import { deleteTopicsUnder } from '../../shared/kafka/delete-topics.ts';
import { readRange } from '../../shared/kafka/range.ts';
import { topicNames } from '../../shared/topics.ts';
import { openEngines } from '../../testing/index.ts';
import { serviceContext } from './service-context.ts';

/** Kafka for one test file. Each `open` has a topic prefix of its own unless it is given one, and ends with its test. */
export function useKafka() {
  const filePrefix = `test_${randomBytes(5).toString('hex')}_`;
  let engines;
  let opened = 0;
  before(async () => void (engines = await openEngines()));
  after(async () => {
    await deleteTopicsUnder(filePrefix, engines.kafka.split(','));
    await engines.stop();
  });
  return {
    engines: () => engines,
    open: (t, texts) =>
      connect(t, { KAFKA_BROKERS: engines.kafka, TOPIC_PREFIX: `${filePrefix}${++opened}.`, ...texts }),
  };
}

export function connect(t, texts) {
  const { settings, logger } = serviceContext('aggregator', texts);
  const cluster = openCluster(settings, logger);
  t.after(() => cluster.close());
  const prefix = settings.topicPrefix;
  /** Creates a topic, and gives its partitions. */
  const topic = async (name, partitions = 1, config = {}) => {
    await cluster.ensureTopics([{ name: prefix + name, partitions, config }]);
    return Array.from({ length: partitions }, (_, partition) => ({ topic: prefix + name, partition }));
  };
  return { cluster, settings, texts, prefix, topics: topicNames(prefix), topic };
}

export const writeOf = (source, ...values) => ({ ...source, records: values.map((value) => ({ value })) });

/** The committed values of a partition as text, once every transaction in it has ended. */
export async function valuesOf(cluster, source, fromOffset = 0) {
  const values = [];
  for await (const batch of readRange(cluster, source, fromOffset, (await cluster.bounds(source)).endOffset)) {
    for (const { value } of recordsOf([batch])) values.push(String(value));
  }
  return values;
}
