import assert from 'node:assert/strict';
import { Client } from '../../shared/kafka/client.ts';
import { newEncoder } from '../../shared/kafka/protocol.ts';
import { eventually } from '../../testing/index.ts';

const ELECT_LEADERS = { apiKey: 43, apiVersion: 1 };
const PREFERRED_ELECTION = 0;
const LIMIT_MS = 5000;
const SETTLE_LIMIT_MS = 180_000;

/** What an administrator of the cluster can do, on connections that pass through no proxy. */
export function administer(brokers) {
  const security = { tls: undefined, sasl: undefined };
  const client = new Client({ brokers, security, clientId: 'chaos', retryLimitMs: 0, silenceLimitMs: LIMIT_MS });
  const partitionsOf = async (topic) => (await client.routes.metadata(topic)).topicMetadata[0].partitionMetadata;

  /** Puts `wanted` first among each partition's replicas, and has the preferred replicas elected. */
  async function prefer(topic, moves) {
    const partitionAssignment = moves.map(({ partitionId, replicas, wanted }) => ({
      partition: partitionId,
      replicas: [wanted, ...replicas.filter((replica) => replica !== wanted)],
    }));
    const election = newEncoder().writeInt8(PREFERRED_ELECTION).writeInt32(1).writeString(topic);
    election.writeInt32(moves.length);
    for (const { partitionId } of moves) election.writeInt32(partitionId);
    election.writeInt32(LIMIT_MS);
    await client.routes.ask(async (broker) => {
      const reassignment = { topics: [{ topic, partitionAssignment }], timeout: LIMIT_MS };
      await broker.callUnchecked('alterPartitionReassignments', reassignment, LIMIT_MS);
      await broker.send(ELECT_LEADERS, [election.buffer], LIMIT_MS);
    });
  }

  return {
    /** Resolves once every partition of the topic has another leader than it had. */
    async moveLeaders(topic, random) {
      const moves = (await eventually(() => partitionsOf(topic))).map((partition) => ({
        ...partition,
        wanted: random.pick(partition.replicas.filter((replica) => replica !== partition.leader)),
      }));
      await eventually(async () => {
        await prefer(topic, moves);
        const now = await partitionsOf(topic);
        for (const { partitionId, wanted } of moves) {
          const { leader } = now.find((partition) => partition.partitionId === partitionId);
          assert.equal(leader, wanted, `${topic} partition ${partitionId} did not get its new leader`);
        }
      }, SETTLE_LIMIT_MS);
    },

    /** Resolves once every replica of these topics is in sync, so that another broker may go. */
    inSync: (topics) =>
      eventually(async () => {
        for (const topic of topics) {
          for (const { isr } of await partitionsOf(topic)) assert.equal(isr.length, 3, `${topic} lacks a replica`);
        }
      }, SETTLE_LIMIT_MS),

    close: () => client.close(),
  };
}
