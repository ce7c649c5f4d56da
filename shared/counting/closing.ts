import { MINUTE_MS, SECOND_MS } from '../runtime/time.ts';
import type { AggregatorState } from './checkpoint.ts';

/** The longest that a minute takes to close, by the watermark. */
export const CLOSING_MS = 20 * SECOND_MS;
export const BUCKETS_AT_ONCE = 2 ** 13;
const BUCKETS_EACH_MS = 5;

/**
 * How many of a minute's buckets have closed, in the order in which they opened. Live events wait while records are
 * written, so from edition 2 on a large minute closes a slice at a time. A replay must cut the same slices: the
 * recipe belongs to the edition.
 */
export function closedBuckets(buckets: number, sinceEndMs: number): number {
  const spread = Math.max(sinceEndMs * BUCKETS_EACH_MS, Math.floor((buckets * sinceEndMs) / CLOSING_MS));
  return Math.min(buckets, BUCKETS_AT_ONCE + spread);
}

/** The watermark, but short of the end of any minute that is still closing. */
export function closedWatermarkMs({ watermarkMs, cohorts }: AggregatorState): number {
  return Math.min(watermarkMs, ...cohorts.flatMap(({ key }) => (key.late ? [] : key.minuteMs + MINUTE_MS - 1)));
}
