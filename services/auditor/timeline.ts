import { MINUTE_MS } from '../../shared/runtime/time.ts';
import type { Cell } from './cells.ts';

/** A late record covers one such block of offsets at most. */
const BLOCK_OFFSETS = 2 ** 20;

/** A minute with more buckets than this may take until the watermark is this far past its end to close them all. */
const BUCKETS_AT_ONCE = 2 ** 14;
export const CLOSING_MS = 20_000;

export function minuteOf(timeMs: number): number {
  return Math.floor(timeMs / MINUTE_MS);
}

export function blockStart(offset: number): number {
  return offset - (offset % BLOCK_OFFSETS);
}

/** Where a partition's clocks stood once the batch at `offset` had been read. */
interface Step {
  offset: number;
  logMinute: number;
  watermarkMinute: number;
  /** The minute of the watermark less `CLOSING_MS`. */
  closingMinute: number;
  lastBlock: number;
}

/** How time moved along one partition: enough to say where any event belongs, and when its record closed. */
export class Timeline {
  readonly #steps: Step[] = [];
  /** By minute. It has no more buckets than events. */
  readonly #onTimeEvents = new Map<number, number>();

  note(step: Step): void {
    const last = this.#steps.at(-1);
    const same =
      last?.logMinute === step.logMinute &&
      last.watermarkMinute === step.watermarkMinute &&
      last.closingMinute === step.closingMinute &&
      last.lastBlock === step.lastBlock;
    if (!same) this.#steps.push(step);
  }

  noteOnTime(minute: number): void {
    this.#onTimeEvents.set(minute, (this.#onTimeEvents.get(minute) ?? 0) + 1);
  }

  /** The received minute of an event at this offset. Undefined if the offset is before all that was read. */
  receivedMinute(offset: number, minute: number): number | undefined {
    const step = this.#before(offset + 1);
    return step && (minute < step.watermarkMinute ? step.logMinute : minute);
  }

  /** Whether the record that holds a cell's event at `eventOffset` must have closed once all below `offset` is read. */
  hasClosed({ minute, received }: Cell, eventOffset: number, offset: number): boolean {
    const step = this.#before(offset);
    if (!step) return false;
    const large = (this.#onTimeEvents.get(minute) ?? 0) > BUCKETS_AT_ONCE;
    if (received === minute) return minute < (large ? step.closingMinute : step.watermarkMinute);
    return received < step.logMinute || blockStart(eventOffset) < step.lastBlock;
  }

  /** Whether it may have. Late records close early where there are many. */
  mayHaveClosed({ minute, received }: Cell, offset: number): boolean {
    return received !== minute || minute < (this.#before(offset)?.watermarkMinute ?? -Infinity);
  }

  #before(offset: number): Step | undefined {
    let [low, high] = [0, this.#steps.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#steps[middle]!.offset < offset) low = middle + 1;
      else high = middle;
    }
    return this.#steps[low - 1];
  }
}
