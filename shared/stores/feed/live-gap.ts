import type { Progress } from '../../contracts/record/progress.ts';
import type { FeedBatch } from '../../contracts/record/store.ts';
import { MINUTE_MS } from '../../runtime/time.ts';
import { furthest } from './batch.ts';

/** An event may be 10 minutes ahead of its arrival, and its bucket stays open to the end of that minute. */
export const LONGEST_OPEN_MS = 11 * MINUTE_MS;

/** The partition of `ad-aggregates` that belongs with the live one. */
export interface ClosedSide {
  endOffset(): Promise<number>;
  storedOffset(): Promise<number>;
}

function asFarAsClosed({ closedWatermarkMs, ...progress }: Progress): Progress {
  return { ...progress, watermarkMs: closedWatermarkMs ?? progress.watermarkMs };
}

/**
 * Revisions that expired unread lose nothing, since each bucket comes again when it closes. Until then, progress would
 * claim more than the store holds, so it is let through in two steps:
 *
 * - its watermark, once the store has the closed records that were written with it;
 * - its input offset, once that watermark has also passed every bucket that can have been open in the gap.
 *
 * Until the second step the stored position stays before the gap, so whoever takes over finds the gap again.
 */
export class LiveGap {
  healed = false;
  readonly #heldOffset: number;
  readonly #closed: ClosedSide;
  #horizonMs: number | undefined;
  #latest: Progress[] = [];
  #waiting: { progress: Progress[]; closedEnd: number } | undefined;

  constructor(heldOffset: number, closed: ClosedSide) {
    this.#heldOffset = heldOffset;
    this.#closed = closed;
  }

  /** Retention has overtaken the reader once more. */
  widen(): void {
    this.#horizonMs = undefined;
    this.#latest = [];
    this.#waiting = undefined;
  }

  /** The batch as it may be stored. `appendTimeMs` is that of its first record, if it has one. */
  async admit(batch: FeedBatch, appendTimeMs: number | undefined): Promise<FeedBatch> {
    if (appendTimeMs !== undefined) this.#horizonMs ??= appendTimeMs + LONGEST_OPEN_MS;
    let latest = furthest([...this.#latest, ...batch.progress.map(asFarAsClosed)]);
    let waiting = this.#waiting;
    const covered: Progress[] = [];
    while (waiting || latest.length > 0) {
      if (!waiting) [waiting, latest] = [{ progress: latest, closedEnd: await this.#closed.endOffset() }, []];
      if ((await this.#closed.storedOffset()) < waiting.closedEnd) break;
      covered.push(...waiting.progress);
      waiting = undefined;
    }
    // Kept only now, so that a call which fails changes nothing and can be made again.
    [this.#latest, this.#waiting] = [latest, waiting];
    this.healed = covered.some(({ watermarkMs }) => watermarkMs >= (this.#horizonMs ?? Infinity));
    if (this.healed) return { ...batch, progress: [...covered, ...(waiting?.progress ?? []), ...latest] };
    return { ...batch, progress: covered.map((entry) => ({ ...entry, offset: 0 })), nextOffset: this.#heldOffset };
  }
}
