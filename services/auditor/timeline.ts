import { MINUTE_MS } from '../../shared/runtime/time.ts';
import type { Cell } from './cells.ts';

/** A late record covers one such block of offsets at most. */
const BLOCK_OFFSETS = 2 ** 20;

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
  lastBlock: number;
}

/** How time moved along one partition: enough to say where any event belongs, and when its record closed. */
export class Timeline {
  readonly #steps: Step[] = [];

  note(step: Step): void {
    const last = this.#steps.at(-1);
    const same =
      last?.logMinute === step.logMinute &&
      last.watermarkMinute === step.watermarkMinute &&
      last.lastBlock === step.lastBlock;
    if (!same) this.#steps.push(step);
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
    if (received === minute) return minute < step.watermarkMinute;
    return received < step.logMinute || blockStart(eventOffset) < step.lastBlock;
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
