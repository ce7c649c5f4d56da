import type { Claim } from './assignment.ts';
import type { TopicPartition } from './log.ts';
import { byTopic, kafkajsModule } from './protocol.ts';

/** Members of different releases meet in one group, so a change to the claim's form needs a new name. */
export const PROTOCOL_NAME = 'adtally-sticky-1';

interface Codec<T> {
  encode(fields: T & { version: 0 }): Buffer;
  decode(bytes: Buffer): T | null;
}

/** The envelopes of Kafka's own consumers, so that its tools can show who holds what. */
const envelopes = () =>
  kafkajsModule<{
    MemberMetadata: Codec<{ topics: string[]; userData: Buffer }>;
    MemberAssignment: Codec<{ assignment: Record<string, number[]> }>;
  }>('consumer/assignerProtocol');

export function encodeClaim({ topics, owned, generation }: Omit<Claim, 'memberId'>): Buffer {
  const userData = Buffer.from(JSON.stringify({ generation, owned: byTopic(owned, ({ partition }) => partition) }));
  return envelopes().MemberMetadata.encode({ version: 0, topics, userData });
}

export function decodeClaim(memberId: string, bytes: Buffer): Claim {
  const { topics, userData } = envelopes().MemberMetadata.decode(bytes)!;
  const { generation, owned } = JSON.parse(userData.toString()) as {
    generation: number;
    owned: { topic: string; partitions: number[] }[];
  };
  return { memberId, topics, generation, owned: owned.flatMap(({ topic, partitions }) => spread(topic, partitions)) };
}

export function encodeAssignment(assigned: TopicPartition[]): Buffer {
  const topics = byTopic(assigned, ({ partition }) => partition);
  const assignment = Object.fromEntries(topics.map(({ topic, partitions }) => [topic, partitions]));
  return envelopes().MemberAssignment.encode({ version: 0, assignment });
}

export function decodeAssignment(bytes: Buffer): TopicPartition[] {
  const assignment = envelopes().MemberAssignment.decode(bytes)?.assignment ?? {};
  return Object.entries(assignment).flatMap(([topic, partitions]) => spread(topic, partitions));
}

function spread(topic: string, partitions: number[]): TopicPartition[] {
  return partitions.map((partition) => ({ topic, partition }));
}
