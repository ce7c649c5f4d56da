import { MINUTE_MS, SECOND_MS } from '../runtime/time.ts';
import type { AggregatorState } from './checkpoint.ts';

/** The longest that a minute takes to close, by the watermark. */
export const CLOSING_MS = 20 * SECOND_MS;
const BUCKETS_AT_ONCE = 2 ** 14;
const SLICE_BITS = 5;
export const SLICES = 2 ** SLICE_BITS;

/** By the first word of the ad's hash. So it is the same even after a rebuild that lacks some of the minute's events. */
export function sliceOf(adHash: number): number {
  return adHash >>> (32 - SLICE_BITS);
}

/**
 * How many of a minute's slices have closed. Live events wait while records are written, so from edition 2 on a large
 * minute closes a slice at a time. A replay must cut the same slices: the recipe belongs to the edition.
 */
export function closedSlices(buckets: number, sinceEndMs: number): number {
  return buckets <= BUCKETS_AT_ONCE ? SLICES : Math.min(SLICES, Math.floor((SLICES * sinceEndMs) / CLOSING_MS));
}

/** The watermark, but short of the end of any minute that is still closing. */
export function closedWatermarkMs({ watermarkMs, cohorts }: AggregatorState): number {
  return Math.min(watermarkMs, ...cohorts.flatMap(({ key }) => (key.late ? [] : key.minuteMs + MINUTE_MS - 1)));
}
