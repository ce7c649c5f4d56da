import type { TopicPartition } from './log.ts';
import { keyOf } from './protocol.ts';

export interface Claim {
  memberId: string;
  topics: string[];
  /** What the member held last, and in which generation of the group. */
  owned: TopicPartition[];
  generation: number;
}

/**
 * Spreads each topic's partitions evenly over its subscribers, and moves as few as that allows. Of two members that
 * claim one partition, the later generation keeps it: the other was away while it moved. Topics with the same
 * subscribers and number of partitions are dealt alike, so that a record's revisions and its close meet in one process.
 */
export function assignSticky(claims: Claim[], partitionCounts: Map<string, number>): Map<string, TopicPartition[]> {
  const members = claims.toSorted((a, b) => a.generation - b.generation || (a.memberId < b.memberId ? -1 : 1));
  const assignment = new Map(members.map(({ memberId }) => [memberId, [] as TopicPartition[]]));
  const holders = new Map(members.flatMap(({ memberId, owned }) => owned.map((source) => [keyOf(source), memberId])));
  const firstOfKind = new Map<string, string>();

  for (const [topic, count] of partitionCounts) {
    const subscribers = members.filter(({ topics }) => topics.includes(topic));
    const kind = JSON.stringify([count, subscribers.map(({ memberId }) => memberId)]);
    const model = firstOfKind.get(kind);
    if (model !== undefined) {
      for (const held of assignment.values()) {
        held.push(...held.filter((each) => each.topic === model).map(({ partition }) => ({ topic, partition })));
      }
      continue;
    }
    firstOfKind.set(kind, topic);
    const shares = new Map(subscribers.map(({ memberId }) => [memberId, [] as TopicPartition[]]));
    const free: TopicPartition[] = [];
    for (let partition = 0; partition < count; partition++) {
      const source = { topic, partition };
      (shares.get(holders.get(keyOf(source)) ?? '') ?? free).push(source);
    }
    // The partitions that do not divide evenly go to those who hold most of this topic, then least of the others.
    const ranked = [...shares].sort(
      ([a, ofA], [b, ofB]) => ofB.length - ofA.length || assignment.get(a)!.length - assignment.get(b)!.length,
    );
    const quota = (rank: number) => Math.floor(count / ranked.length) + (rank < count % ranked.length ? 1 : 0);
    ranked.forEach(([, share], rank) => free.push(...share.splice(quota(rank))));
    ranked.forEach(([memberId, share], rank) => {
      share.push(...free.splice(0, quota(rank) - share.length));
      assignment.get(memberId)!.push(...share.sort((a, b) => a.partition - b.partition));
    });
  }
  return assignment;
}
