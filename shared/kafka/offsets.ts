import type { Client } from './client.ts';
import type { Connection } from './connection.ts';
import type { Bounds, TopicPartition } from './log.ts';

export const READ_COMMITTED = 1;
const READ_UNCOMMITTED = 0;
const EARLIEST = -2;
const LATEST = -1;

/** Asked in rising order, so that the three are in order even while the log grows. */
export function boundsOf(client: Client, source: TopicPartition): Promise<Bounds> {
  return client.atLeader(source, async (leader) => {
    const [startOffset, stableOffset, endOffset] = await Promise.all([
      listOffset(leader, source, EARLIEST, READ_UNCOMMITTED),
      listOffset(leader, source, LATEST, READ_COMMITTED),
      listOffset(leader, source, LATEST, READ_UNCOMMITTED),
    ]);
    return { startOffset, stableOffset, endOffset };
  });
}

export async function offsetAtTime(client: Client, source: TopicPartition, timeMs: number) {
  // Negative times are the protocol's words for "earliest" and "latest".
  const timestamp = Math.min(Math.max(0, Math.ceil(timeMs)), Number.MAX_SAFE_INTEGER);
  const offset = await client.atLeader(source, (leader) => listOffset(leader, source, timestamp, READ_COMMITTED));
  return offset < 0 ? undefined : offset;
}

async function listOffset(leader: Connection, source: TopicPartition, timestamp: number, isolationLevel: number) {
  const topics = [{ topic: source.topic, partitions: [{ partition: source.partition, timestamp }] }];
  const { responses } = await leader.call('listOffsets', { isolationLevel, topics }, `the offsets of ${source.topic}`);
  return Number(responses[0]!.partitions[0]!.offset);
}

export async function trim(client: Client, source: TopicPartition, beforeOffset: number): Promise<void> {
  // To the broker, -1 means everything.
  if (!(beforeOffset > 0)) return;
  const topics = [{ topic: source.topic, partitions: [{ partition: source.partition, offset: beforeOffset }] }];
  const timeout = client.options.silenceLimitMs;
  const request = (leader: Connection) =>
    leader.call('deleteRecords', { topics, timeout }, `to trim ${source.topic}`, timeout);
  await client.atLeader(source, request, 'trim');
}

export async function groupOffsets(client: Client, groupId: string, topic: string, partitionCount: number) {
  const topics = [{ topic, partitions: Array.from({ length: partitionCount }, (_, partition) => ({ partition })) }];
  const { responses } = await client.atCoordinator('group', groupId, (coordinator) =>
    coordinator.call('offsetFetch', { groupId, topics }, `the offsets of the group ${groupId}`),
  );
  const committed = responses.flatMap(({ partitions }) => partitions).filter(({ offset }) => Number(offset) >= 0);
  return new Map(committed.map(({ partition, offset }) => [partition, Number(offset)]));
}
