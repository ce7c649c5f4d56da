import { setImmediate } from 'node:timers/promises';
import { AdtallyError, HaltError } from '../../runtime/errors.ts';
import { Outage } from '../../kafka/outage.ts';
import type { Logger } from '../../runtime/logger.ts';
import { metric } from '../../runtime/metrics/registry.ts';
import type { FeedBatch, FeedSource, RecordStore } from '../../contracts/record/store.ts';
import { sleep } from '../../runtime/time.ts';
import { sourceKey } from './batch.ts';
import { ShortQueue, type BatchQueue } from './queue.ts';

const ASK_QUEUE_EVERY_MS = 100;
const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 2000;

/** The store may have lost writes that it acknowledged, so reading must start again from its positions. */
export class StoreWentBackError extends AdtallyError {}

export interface ApplierOptions {
  /** The least time from the start of one write to that of the next, unless the queue is full. */
  minIntervalMs: number;
  queue?: BatchQueue | undefined;
  /** Ends the retries, and drops what waits. A write under way is finished. */
  signal: AbortSignal;
  onApplied(batches: FeedBatch[]): void;
  onFailed(error: unknown): void;
}

/** Gathers the batches of all sources while the store is busy, and gives them to it in one call. */
export class Applier {
  readonly #store: RecordStore;
  readonly #logger: Logger;
  readonly #options: ApplierOptions;
  /** The positions that the store has told us, or acknowledged. */
  readonly #stored = new Map<string, { source: FeedSource; offset: number }>();
  readonly #queue: BatchQueue;
  #taken = Promise.withResolvers<void>();
  #gathering = new AbortController();
  #running: Promise<void> | undefined;
  #turn = Promise.resolve();
  #lastStartMs = -Infinity;
  /** Whether the store has acknowledged records that no position covers yet. */
  #beyondPositions = false;

  constructor(store: RecordStore, logger: Logger, options: ApplierOptions) {
    this.#store = store;
    this.#logger = logger;
    this.#options = options;
    this.#queue = options.queue ?? new ShortQueue();
    options.signal.addEventListener('abort', () => {
      this.#gathering.abort();
      this.#taken.resolve();
    });
  }

  /** A source with no position starts at 0. */
  async position(source: FeedSource): Promise<number> {
    const offset = (await this.#store.position(source)) ?? 0;
    this.#note(source, offset);
    return offset;
  }

  /** While the queue is full, what resolves once the store has taken it. Those who waited longest go on first. */
  get busy(): Promise<void> | undefined {
    return this.#queue.full && !this.#options.signal.aborted ? this.#taken.promise : undefined;
  }

  /** One source gets each turn of the event loop, so that a burst of records keeps no request waiting. */
  async awaitTurn(): Promise<void> {
    for (;;) {
      await (this.#turn = this.#turn.then(() => setImmediate()));
      if (!this.busy) return;
      await this.busy;
    }
  }

  put(batch: FeedBatch, byteCount: number): void {
    if (this.#options.signal.aborted) return;
    this.#queue.put(batch, byteCount, performance.now());
    if (this.busy) this.#gathering.abort();
    this.#running ??= this.#run().catch((error: unknown) => this.#options.onFailed(error));
  }

  /** Resolves once all that was put is stored, or the signal or a failure has ended the work. */
  async settled(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    const { minIntervalMs, signal } = this.#options;
    do {
      this.#gathering = new AbortController();
      // Even with no interval left this waits for a timer, so that fetches which arrive together are stored together.
      await sleep(this.busy ? 0 : this.#lastStartMs + minIntervalMs - performance.now(), this.#gathering.signal);
      while (!this.busy && !signal.aborted && !this.#queue.isDue(performance.now())) {
        await sleep(ASK_QUEUE_EVERY_MS, this.#gathering.signal);
      }
      const batches = this.#queue.take(performance.now());
      this.#taken.resolve();
      this.#taken = Promise.withResolvers();
      const whole = this.#queue.empty;
      await this.#apply(batches);
      this.#beyondPositions = !whole && (this.#beyondPositions || batches.some(({ records }) => records.length > 0));
    } while (!this.#queue.empty && !signal.aborted);
    this.#running = undefined;
  }

  async #apply(batches: FeedBatch[]): Promise<void> {
    const { signal } = this.#options;
    const outage = new Outage(this.#logger, 'The store');
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        if (failures > 0) await this.#checkPositions();
        this.#lastStartMs = performance.now();
        await this.#store.apply(batches);
      } catch (error) {
        if (error instanceof HaltError || error instanceof StoreWentBackError) throw error;
        if (signal.aborted) return;
        metric('adtally_feed_apply_failures_total').inc();
        outage.note(error, 'error');
        await sleep(Math.min(FIRST_BACKOFF_MS * 2 ** failures, MAX_BACKOFF_MS), signal);
        continue;
      }
      outage.end();
      metric('adtally_feed_apply_duration_seconds').observe((performance.now() - this.#lastStartMs) / 1000);
      for (const { source, nextOffset } of batches) this.#note(source, nextOffset);
      return this.#options.onApplied(batches);
    }
  }

  /** A store that was away may come back as a backup, or as a replica that was behind. */
  async #checkPositions(): Promise<void> {
    for (const { source, offset } of [...this.#stored.values()]) {
      const position = (await this.#store.position(source)) ?? 0;
      if (position >= offset) continue;
      throw new StoreWentBackError(
        'store_went_back',
        `The store went back from offset ${offset} to ${position} of ${sourceKey(source)}.`,
      );
    }
    if (this.#beyondPositions) {
      throw new StoreWentBackError('store_went_back', 'The store may have lost records that lay beyond its positions.');
    }
  }

  #note(source: FeedSource, offset: number): void {
    if (offset > (this.#stored.get(sourceKey(source))?.offset ?? 0))
      this.#stored.set(sourceKey(source), { source, offset });
  }
}
