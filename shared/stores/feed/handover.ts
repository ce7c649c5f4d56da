import type { FeedBatch, FeedSource } from '../../contracts/record/store.ts';
import type { Fetched } from '../../kafka/log.ts';
import { sourceKey } from './batch.ts';

/** Of all sources together. A feed that is further behind reads for itself, and joins again at the end of the log. */
export const MOST_WAITING = 16;

export interface Read {
  fetched: Fetched;
  parsed: FeedBatch;
}

interface Offers {
  /** By the offset that they start at, oldest first. The last may be under way. */
  reads: Map<number, Promise<Read | undefined>>;
  /** Records that outlive a collection are dear, so earlier reads wait only for a feed that follows the source. */
  wanted: boolean;
}

/** Spares the feed fetching and parsing what another reader in its process reads too. That one never waits for it. */
export class Handover {
  readonly #sources = new Map<string, Offers>();

  offer(source: FeedSource, offset: number, read: Promise<Read>): void {
    const offers = this.#offersOf(source);
    const waiting = this.#sources.values().reduce((sum, { reads }) => sum + Math.max(0, reads.size - 1), 0);
    if (waiting >= MOST_WAITING) offers.wanted = false;
    if (!offers.wanted) offers.reads.clear();
    offers.reads.set(
      offset,
      read.catch(() => undefined),
    );
  }

  /** Undefined if no read starts there, or if it fails. The feed's own read then finds any fault. */
  async take(source: FeedSource, offset: number): Promise<Read | undefined> {
    const offers = this.#offersOf(source);
    const read = offers.reads.get(offset);
    offers.wanted = true;
    for (const start of offers.reads.keys()) if (start <= offset) offers.reads.delete(start);
    return read;
  }

  #offersOf(source: FeedSource): Offers {
    const key = sourceKey(source);
    if (!this.#sources.has(key)) this.#sources.set(key, { reads: new Map(), wanted: false });
    return this.#sources.get(key)!;
  }
}
