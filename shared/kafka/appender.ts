import { BatchBuilder } from './batch-builder.ts';
import type { Client } from './client.ts';
import { Dispatcher } from './dispatcher.ts';
import { isRetriable } from './errors.ts';
import type { Appended, OutRecord, TopicPartition, Write } from './log.ts';
import { Producer } from './producer.ts';
import { keyOf } from './protocol.ts';

const LANES_PER_BROKER = 4;
/** Brokers forget a producer that has been idle for a day, and some then refuse its next sequence number. */
const PRODUCER_LIFETIME_MS = 60 * 60 * 1000;

interface Waiting {
  records: readonly OutRecord[];
  /** How many of the records are in batches already. */
  taken: number;
  resolve(appended: Appended): void;
  reject(error: unknown): void;
}

/**
 * Idempotent writes outside transactions. A partition has one batch under way, and the calls that arrive meanwhile
 * share the next, in the order of their arrival.
 */
export class Appender {
  readonly #client: Client;
  readonly #dispatcher: Dispatcher;
  readonly #queues = new Map<string, Waiting[]>();
  #producer: Promise<Producer> | undefined;
  #producerSinceMs = 0;

  constructor(client: Client) {
    this.#client = client;
    this.#dispatcher = new Dispatcher(client, null, LANES_PER_BROKER);
  }

  /** There must be at least one record. */
  append({ topic, partition, records }: Write): Promise<Appended> {
    return new Promise((resolve, reject) => {
      const target = { topic, partition };
      const waiting = { records, taken: 0, resolve, reject };
      const queue = this.#queues.get(keyOf(target));
      if (queue) queue.push(waiting);
      else void this.#drain(target, [waiting]);
    });
  }

  async #drain(target: TopicPartition, queue: Waiting[]): Promise<void> {
    this.#queues.set(keyOf(target), queue);
    while (queue.length > 0) {
      const starting = this.#currentProducer();
      let involved = 0;
      try {
        const producer = await starting;
        const builder = new BatchBuilder();
        const ends: number[] = [];
        for (const waiting of queue) {
          const { records, taken } = waiting;
          involved++;
          waiting.taken = builder.addFrom(records, taken);
          if (waiting.taken === taken) involved--;
          if (waiting.taken < records.length) break;
          ends.push(builder.recordCount);
        }
        const baseOffset = await producer.write(target, builder);
        queue.splice(0, ends.length).forEach((done, index) => done.resolve({ nextOffset: baseOffset + ends[index]! }));
      } catch (error) {
        if (this.#producer === starting) this.#producer = undefined;
        // While Kafka is away, those further back fail too, or each would wait out a time limit of its own.
        const failed = queue.splice(0, isRetriable(error) || involved === 0 ? queue.length : involved);
        for (const waiting of failed) waiting.reject(error);
      }
    }
    this.#queues.delete(keyOf(target));
  }

  #currentProducer(): Promise<Producer> {
    if (!this.#producer || performance.now() - this.#producerSinceMs > PRODUCER_LIFETIME_MS) {
      this.#producerSinceMs = performance.now();
      this.#producer = this.#startProducer();
    }
    return this.#producer;
  }

  async #startProducer(): Promise<Producer> {
    const argument = { transactionalId: null, transactionTimeout: -1 };
    const identity = await this.#client.retry(() =>
      this.#client.routes.ask((broker) => broker.call('initProducerId', argument, 'to let this process write')),
    );
    return new Producer(this.#dispatcher, identity, false);
  }
}
