import type { FeedBatch } from '../../contracts/record/store.ts';
import { mergeBatches, sourceKey } from './batch.ts';

/** Of fetched records. About as much again may be in the store's hands. */
const LIMIT_BYTES = 4 * 1024 * 1024;

/** Where batches wait for the store. Times are `performance.now()`. */
export interface BatchQueue {
  readonly empty: boolean;
  /** Reading waits while it is, and the store gets it without delay. */
  readonly full: boolean;
  put(batch: FeedBatch, byteCount: number, nowMs: number): void;
  /** Whether the store should get what is here, or wait for more. */
  isDue(nowMs: number): boolean;
  /** What the store should get now, in one batch for each source. */
  take(nowMs: number): FeedBatch[];
}

/** Holds a few megabytes, and hands them on as soon as the store is free. */
export class ShortQueue implements BatchQueue {
  #batches: FeedBatch[] = [];
  #byteCount = 0;

  get empty(): boolean {
    return this.#batches.length === 0;
  }

  get full(): boolean {
    return this.#byteCount >= LIMIT_BYTES;
  }

  put(batch: FeedBatch, byteCount: number): void {
    this.#batches.push(batch);
    // An empty batch weighs something too, or a long outage of the store would let them pile up.
    this.#byteCount += byteCount + 256;
  }

  isDue(): boolean {
    return true;
  }

  take(): FeedBatch[] {
    const bySource = Map.groupBy(this.#batches, ({ source }) => sourceKey(source));
    [this.#batches, this.#byteCount] = [[], 0];
    return [...bySource.values()].map(mergeBatches);
  }
}
