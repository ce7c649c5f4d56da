import type { WindowKey } from '../../shared/counting/checkpoint.ts';
import { sliceOf } from '../../shared/counting/closing.ts';
import { CHUNK_EVENTS, isBilled, Verdict, type EventChunk } from '../../shared/counting/events.ts';
import { objectList } from '../../shared/runtime/lists.ts';

/**
 * A bucket is one 64-byte row, which is one cache line: four 32-bit words (the ad's hash, the minute), five floats,
 * and two more words.
 * A sum of money passes 2^53, so it is kept as `COST_HIGH` × `COST_UNIT` + `COST_LOW`.
 */
const ROW_WORDS = 16;
const ROW_FLOATS = 8;
const [MINUTE, COST_HIGH, CHANGED] = [3, 14, 15];
/** The floats are the counts by verdict. A duplicate is not counted, and the cost has its place. */
const COUNTS = 2;
const COST_LOW = COUNTS + Verdict.duplicate;
export const COST_UNIT = 2 ** 52;

/** What a row's ad id, UUID and index slots take, roughly. */
const ROW_EXTRA_BYTES = 160;

/** For each event that is prefetched, what the first two of its slots in the index hold. */
const candidates = new Int32Array(2 * CHUNK_EVENTS);

/** The counts of a bucket at one moment. `minute` is in minutes since 1970. */
export type Totals = [
  adId: string,
  minute: number,
  impressions: number,
  clicks: number,
  invalidClicks: number,
  costLow: number,
  costHigh: number,
  /** Absent in a checkpoint of format 1. */
  invalidImpressions?: number,
];

/** The buckets that stop taking events together. */
export class Window {
  readonly key: WindowKey;
  readonly adIds = objectList<string>();
  /** The hash that each row's UUID is made of, once a record has been written for it. */
  readonly digests = objectList<string | undefined>();
  /** The rows that changed since `takeChanges`. */
  changed: number[] = [];
  /** The first checkpoint that holds any of its buckets. */
  since: number | undefined;
  /** How many of its slices have closed. */
  closed = 0;

  #words = new Int32Array(16 * ROW_WORDS);
  #floats = new Float64Array(this.#words.buffer);
  /** Open addressing, at most a quarter full. Holds a row's number plus one. */
  #index = new Int32Array(64);

  constructor(key: WindowKey) {
    this.key = key;
  }

  get size(): number {
    return this.adIds.length;
  }

  get bytes(): number {
    return this.#words.byteLength + this.size * ROW_EXTRA_BYTES;
  }

  /** Loads the rows that the events probably go to. No load waits for another, so their cache misses overlap. */
  prefetch({ adHash, length }: EventChunk, minutes: Int32Array): number {
    const [index, words] = [this.#index, this.#words];
    const mask = index.length - 1;
    for (let event = 0; event < length; event++) {
      const slot = homeSlot(adHash[3 * event]!, minutes[event]!) & mask;
      candidates[2 * event] = index[slot]!;
      candidates[2 * event + 1] = index[(slot + 1) & mask]!;
    }
    let touched = 0;
    for (let at = 0; at < 2 * length; at++) touched |= words[Math.max(0, candidates[at]! - 1) * ROW_WORDS]!;
    return touched;
  }

  count(events: EventChunk, event: number, minute: number): void {
    let row = this.#rowOf(events.adHash, 3 * event, minute);
    if (row === this.adIds.length) row = this.adIds.push(events.adId(event)) - 1;
    const words = this.#words;
    const floats = this.#floats;
    const at = row * ROW_FLOATS;
    const verdict = events.verdict[event]!;
    floats[at + COUNTS + verdict]!++;
    if (isBilled(verdict) && (floats[at + COST_LOW]! += events.costMicros[event]!) >= COST_UNIT) {
      floats[at + COST_LOW]! -= COST_UNIT;
      words[row * ROW_WORDS + COST_HIGH]!++;
    }
    if (words[row * ROW_WORDS + CHANGED] === 0) {
      words[row * ROW_WORDS + CHANGED] = 1;
      this.changed.push(row);
    }
  }

  /** Sets a bucket from a checkpoint. */
  put(adHash: Int32Array, totals: Totals): void {
    const [adId, minute, impressions, clicks, invalidClicks, costLow, costHigh, invalidImpressions = 0] = totals;
    const row = this.#rowOf(adHash, 0, minute);
    this.adIds[row] = adId;
    this.#floats.set([impressions, clicks, invalidClicks, costLow, invalidImpressions], row * ROW_FLOATS + COUNTS);
    this.#words[row * ROW_WORDS + COST_HIGH] = costHigh;
  }

  totals(row: number): Totals {
    return totalsOf(this.adIds[row]!, this.#words, this.#floats, row);
  }

  /** The rows of the slices from one and up to another. */
  rowsIn(from: number, to: number): number[] {
    const rows = [];
    for (let row = 0; row < this.size; row++) {
      const slice = sliceOf(this.#words[row * ROW_WORDS]!);
      if (slice >= from && slice < to) rows.push(row);
    }
    return rows;
  }

  isChanged(row: number): boolean {
    return this.#words[row * ROW_WORDS + CHANGED] !== 0;
  }

  /** A copy of the rows that changed, which later counting leaves alone. */
  takeChanges(): { rows: number[]; totals: (position: number) => Totals } {
    const rows = this.changed;
    this.changed = [];
    const words = new Int32Array(rows.length * ROW_WORDS);
    const floats = new Float64Array(words.buffer);
    rows.forEach((row, position) => {
      this.#words[row * ROW_WORDS + CHANGED] = 0;
      for (let word = 0; word < ROW_WORDS; word++)
        words[position * ROW_WORDS + word] = this.#words[row * ROW_WORDS + word]!;
    });
    return { rows, totals: (position) => totalsOf(this.adIds[rows[position]!]!, words, floats, position) };
  }

  /** Finds the bucket's row. For a new bucket it is the next free one, and the caller adds the ad id. */
  #rowOf(adHash: Int32Array, at: number, minute: number): number {
    const words = this.#words;
    const index = this.#index;
    const first = adHash[at]!;
    const mask = index.length - 1;
    let slot = homeSlot(first, minute) & mask;
    for (; index[slot] !== 0; slot = (slot + 1) & mask) {
      const row = index[slot]! - 1;
      const key = row * ROW_WORDS;
      const sameAd = words[key] === first && words[key + 1] === adHash[at + 1] && words[key + 2] === adHash[at + 2];
      if (sameAd && words[key + MINUTE] === minute) return row;
    }
    const row = this.digests.push(undefined) - 1;
    index[slot] = row + 1;
    words[row * ROW_WORDS] = first;
    words[row * ROW_WORDS + 1] = adHash[at + 1]!;
    words[row * ROW_WORDS + 2] = adHash[at + 2]!;
    words[row * ROW_WORDS + MINUTE] = minute;
    if ((row + 1) * ROW_WORDS === words.length) this.#grow(row + 1);
    return row;
  }

  #grow(rows: number): void {
    const words = new Int32Array(2 * rows * ROW_WORDS);
    words.set(this.#words);
    const index = new Int32Array(8 * rows);
    const mask = index.length - 1;
    for (let row = 0; row < rows; row++) {
      let slot = homeSlot(words[row * ROW_WORDS]!, words[row * ROW_WORDS + MINUTE]!) & mask;
      while (index[slot] !== 0) slot = (slot + 1) & mask;
      index[slot] = row + 1;
    }
    this.#words = words;
    this.#floats = new Float64Array(words.buffer);
    this.#index = index;
  }
}

function homeSlot(adHash: number, minute: number): number {
  const mixed = Math.imul(adHash ^ minute, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}

function totalsOf(adId: string, words: Int32Array, floats: Float64Array, row: number): Totals {
  const at = row * ROW_FLOATS;
  return [
    adId,
    words[row * ROW_WORDS + MINUTE]!,
    floats[at + COUNTS + Verdict.impression]!,
    floats[at + COUNTS + Verdict.click]!,
    floats[at + COUNTS + Verdict.invalidClick]!,
    floats[at + COST_LOW]!,
    words[row * ROW_WORDS + COST_HIGH]!,
    floats[at + COUNTS + Verdict.invalidImpression]!,
  ];
}
