import type { Client } from './client.ts';
import { brokerError } from './errors.ts';
import type { TopicPartition } from './log.ts';
import { byTopic, keyOf, newDecoder, newEncoder, type Address, type Outcome } from './protocol.ts';
import { nameOf } from './routes.ts';

const PRODUCE = { apiKey: 0, apiVersion: 7 };
const ALL_IN_SYNC_REPLICAS = -1;
/** With batches of 1 MB, far below the 100 MB that a broker takes in one request. */
const MAX_REQUEST_BYTES = 8 * 1024 * 1024;

interface Parcel extends TopicPartition {
  batch: Buffer;
  resolve(baseOffset: number): void;
  reject(error: unknown): void;
}

/**
 * Carries batches to their leaders. Those that wait for one connection share a request, but each has its own outcome
 * and its own retries, so a leader that moves affects no other partition.
 */
export class Dispatcher {
  readonly #client: Client;
  readonly #transactionalId: string | null;
  readonly #laneCount: number;
  /** For each connection that is busy, what waits for it. */
  readonly #queues = new Map<string, Parcel[]>();

  /** A broker works through a request's partitions in turn; with more lanes it writes them side by side. */
  constructor(client: Client, transactionalId: string | null, laneCount: number) {
    this.#client = client;
    this.#transactionalId = transactionalId;
    this.#laneCount = laneCount;
  }

  /**
   * Resolves with the batch's base offset. Every attempt sends the same bytes, which the broker knows again by their
   * sequence number. The caller sends one batch at a time to a partition.
   */
  deliver({ topic, partition }: TopicPartition, batch: Buffer): Promise<number> {
    const client = this.#client;
    const enqueue = (leader: Address) =>
      new Promise<number>((resolve, reject) => this.#enqueue(leader, { topic, partition, batch, resolve, reject }));
    return client.retry(() => client.at(client.routes.leader({ topic, partition }), enqueue));
  }

  #enqueue(leader: Address, parcel: Parcel): void {
    const lane = `produce ${parcel.partition % this.#laneCount}`;
    const key = `${nameOf(leader)} ${lane}`;
    const waiting = this.#queues.get(key);
    if (waiting) return void waiting.push(parcel);
    const queue = [parcel];
    this.#queues.set(key, queue);
    // The next tick comes after all promise callbacks, so batches that were made together leave together.
    process.nextTick(() => void this.#drain(leader, lane, queue, () => this.#queues.delete(key)));
  }

  async #drain(leader: Address, lane: string, queue: Parcel[], onEmpty: () => void): Promise<void> {
    while (queue.length > 0) {
      let count = 0;
      for (let bytes = 0; count < queue.length && bytes < MAX_REQUEST_BYTES;) bytes += queue[count++]!.batch.length;
      const parcels = queue.splice(0, count);
      try {
        const waitMs = Math.ceil(this.#client.options.silenceLimitMs / 2);
        const request = encodeProduce(this.#transactionalId, waitMs, parcels);
        const outcomes = decodeProduce(await this.#client.connection(leader, lane).send(PRODUCE, request));
        for (const parcel of parcels) {
          const outcome = outcomes.get(keyOf(parcel)) ?? { errorCode: -1, baseOffset: -1 };
          if (outcome.errorCode === 0) parcel.resolve(outcome.baseOffset);
          else parcel.reject(brokerError(outcome, `a write to ${parcel.topic} partition ${parcel.partition}`));
        }
      } catch (error) {
        for (const parcel of [...parcels, ...queue.splice(0)]) parcel.reject(error);
      }
    }
    onEmpty();
  }
}

/** In parts, so that the batches are not copied. */
function encodeProduce(transactionalId: string | null, waitMs: number, parcels: Parcel[]): Buffer[] {
  const topics = byTopic(parcels, (parcel) => parcel);
  const head = newEncoder().writeString(transactionalId).writeInt16(ALL_IN_SYNC_REPLICAS).writeInt32(waitMs);
  const parts = [head.writeInt32(topics.length).buffer];
  for (const { topic, partitions } of topics) {
    parts.push(newEncoder().writeString(topic).writeInt32(partitions.length).buffer);
    for (const { partition, batch } of partitions) {
      parts.push(newEncoder().writeInt32(partition).writeInt32(batch.length).buffer, batch);
    }
  }
  return parts;
}

function decodeProduce(body: Buffer): Map<string, Outcome & { baseOffset: number }> {
  const response = newDecoder(body);
  const outcomes = response.readArray(() => {
    const topic = response.readString()!;
    return response.readArray(() => {
      const key = keyOf({ topic, partition: response.readInt32() });
      const outcome = { errorCode: response.readInt16(), baseOffset: Number(response.readInt64()) };
      response.readInt64(); // append time
      response.readInt64(); // log start offset
      return [key, outcome] as const;
    });
  });
  return new Map(outcomes.flat());
}
