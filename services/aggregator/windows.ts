import { hasEdition2, type EventRules } from '../../shared/contracts/event/event.ts';
import type { WindowKey } from '../../shared/counting/checkpoint.ts';
import { closedSlices, SLICES } from '../../shared/counting/closing.ts';
import { CHUNK_EVENTS, Verdict, type EventChunk } from '../../shared/counting/events.ts';
import { HOUR_MS, MINUTE_MS, minuteStart } from '../../shared/runtime/time.ts';
import { Window } from './window.ts';

/** A late bucket closes at least this often. */
const LATE_BLOCK_OFFSETS = 2 ** 20;
/**
 * Live events wait while a window's records are written. So from edition 2 on, an old event closes a late window that
 * has this many. Traffic that merely lags does not: it would revise the same buckets again.
 */
export const LATE_BUCKETS = 2 ** 15;
const OLD_MS = HOUR_MS;

/** Of each event in the chunk that is being counted, since 1970. */
const minutes = new Int32Array(CHUNK_EVENTS);

/** A minute stays open until the watermark reaches its end. */
function isOpen(minuteStartMs: number, watermarkMs: number): boolean {
  return watermarkMs < minuteStartMs + MINUTE_MS;
}

/** Hears of the slices of a window that close, from one and up to another. */
type OnClose = (window: Window, from: number, to: number) => void;

/** Puts each event in its bucket, and closes buckets as log time and offsets move on. */
export class Windows {
  lateEvents: number;
  /** Takes what is prefetched, so that the compiler keeps the loads. */
  touched = 0;

  readonly #era: number;
  readonly #onClose: OnClose;
  /** By minutes since 1970. */
  readonly #onTime = new Map<number, Window>();
  #late: Window | undefined;
  #lateUntilOffset = 0;
  #logMinuteMs = 0;
  #firstOpenMinute = 0;

  constructor(era: number, lateEvents: number, onClose: OnClose) {
    this.#era = era;
    this.lateEvents = lateEvents;
    this.#onClose = onClose;
  }

  list(): Window[] {
    return this.#late ? [...this.#onTime.values(), this.#late] : [...this.#onTime.values()];
  }

  open(key: WindowKey): Window {
    const window = new Window(key);
    if (key.late) {
      this.#late = window;
      this.#lateUntilOffset = key.era === this.#era ? (key.offsetBlock + 1) * LATE_BLOCK_OFFSETS : 0;
    } else {
      this.#onTime.set(key.minuteMs / MINUTE_MS, window);
    }
    return window;
  }

  advance(logTimeMs: number, watermarkMs: number, rules: EventRules): void {
    this.#logMinuteMs = minuteStart(logTimeMs);
    if (this.#late?.key.minuteMs !== this.#logMinuteMs) this.#closeLate();
    this.#firstOpenMinute = Math.floor(watermarkMs / MINUTE_MS);
    for (const [minute, window] of this.#onTime) {
      const { key, size, closed } = window;
      if (isOpen(key.minuteMs, watermarkMs)) continue;
      window.closed = hasEdition2(rules) ? closedSlices(size, watermarkMs - key.minuteMs - MINUTE_MS) : SLICES;
      if (window.closed > closed) this.#onClose(window, closed, window.closed);
      if (window.closed === SLICES) this.#onTime.delete(minute);
    }
  }

  /** A record of any kind has been read at this offset. */
  reach(offset: number): void {
    if (offset >= this.#lateUntilOffset) this.#closeLate();
  }

  count(events: EventChunk): void {
    for (let event = 0; event < events.length; event++) minutes[event] = events.timeMs[event]! / MINUTE_MS;
    // The events of a chunk mostly share their window.
    const usual = minutes[0]! < this.#firstOpenMinute ? this.#late : this.#onTime.get(minutes[0]!);
    if (usual) this.touched = usual.prefetch(events, minutes) & 1;
    let recent: Window | undefined;
    let recentMinute = -1;
    for (let event = 0; event < events.length; event++) {
      if (events.verdict[event] === Verdict.duplicate) continue;
      const minute = minutes[event]!;
      if (minute < this.#firstOpenMinute) {
        this.#lateWindow(events, event).count(events, event, minute);
        this.lateEvents++;
        continue;
      }
      if (recent === undefined || minute !== recentMinute) {
        recent = this.#onTime.get(minute) ?? this.open({ late: false, minuteMs: minute * MINUTE_MS });
        recentMinute = minute;
      }
      recent.count(events, event, minute);
    }
  }

  #lateWindow(events: EventChunk, event: number): Window {
    const offset = events.offset[event]!;
    this.reach(offset);
    const old = events.timeMs[event]! < this.#logMinuteMs - OLD_MS;
    const full = old && this.#late && this.#late.size >= LATE_BUCKETS && hasEdition2(events.rules);
    if (this.#late && !full) return this.#late;
    this.#closeLate();
    return this.open({
      late: true,
      minuteMs: this.#logMinuteMs,
      offsetBlock: Math.floor(offset / LATE_BLOCK_OFFSETS),
      era: this.#era,
      // A full window has taken a whole step's worth of offsets, so no two have the same.
      ...(full && { step: Math.floor(offset / LATE_BUCKETS) }),
    });
  }

  #closeLate(): void {
    if (this.#late) this.#onClose(this.#late, 0, SLICES);
    this.#late = undefined;
  }
}
