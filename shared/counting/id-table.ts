const SHARDS = 1024;
const SHARD_MASK = SHARDS - 1;
const SLOT_WORDS = 4;
const MIN_SLOTS = 16;
const FULL_LOAD = 0.82;
const GROWTH = Math.SQRT2;
/** Below these many ids a shard's memory hardly counts, and it grows four steps at a time, then two. */
const TINY_SHARD_IDS = 300;
const SMALL_SHARD_IDS = 4000;
/** For a shard that is shedding ids. While it stays this near to that load, it keeps its memory. */
const STEADY_LOAD = 0.67;
const STEADY_SLACK = 0.06;
const WORD = 2 ** 32;
const LOOK_AHEAD_WORDS = 3 * SLOT_WORDS;
const MOST_PREFETCHED = 256;

/** A shard and a place in it, for each fingerprint that is prefetched. */
const places = new Int32Array(2 * MOST_PREFETCHED);

/**
 * Fingerprints with the time of their last copy, 16 bytes to a slot, in 1,024 open-addressed shards that grow and
 * shed expired entries one at a time. Ten bits of a fingerprint choose its shard, which frees those bits of the slot
 * for the top of a 42-bit time. They hold that top plus one, so a slot whose first word is zero is empty.
 */
export class IdTable {
  /** An entry whose time is at or before this has expired, whether or not it is still in its slot. Never lowered. */
  horizonMs = -0.5;
  /** Slots in use, expired ones included. */
  size = 0;
  bytes = 0;
  /** Takes what `prefetch` loads, so that the compiler keeps the loads. */
  touched = 0;

  readonly #shards: Int32Array<ArrayBuffer>[] = [];
  readonly #room = new Int32Array(SHARDS);
  readonly #oldestMs = new Float64Array(SHARDS).fill(Infinity);
  #nextToSweep = 0;

  constructor(expectedSize = 0) {
    const slots = Math.max(MIN_SLOTS, expectedSize / SHARDS / FULL_LOAD);
    for (let shard = 0; shard < SHARDS; shard++) {
      // Sizes are staggered over one step of growth, so that the shards do not all fill at the same moment.
      this.#allocate(shard, slots * GROWTH ** (shard / SHARDS), 0);
    }
  }

  /**
   * Loads the home slots of the first `MOST_PREFETCHED` fingerprints, so that their cache misses overlap instead of queueing.
   * The shorter the loop that loads, the more of them do.
   */
  prefetch(words: Int32Array, from: number, to: number): void {
    const shards = this.#shards;
    let count = 0;
    for (let at = from; at < to && count < places.length; at += 3, count += 2) {
      const shard = words[at]! & SHARD_MASK;
      const { length } = shards[shard]!;
      places[count] = shard;
      places[count + 1] = Math.min(homeSlot(words[at + 1]!, length), length - 1 - LOOK_AHEAD_WORDS);
    }
    let touched = 0;
    for (let at = 0; at < count; at += 2) {
      const slots = shards[places[at]!]!;
      const home = places[at + 1]!;
      touched |= slots[home]! | slots[home + LOOK_AHEAD_WORDS]!;
    }
    this.touched = touched;
  }

  /**
   * Sets the time of the fingerprint at `words[at]`, and gives its time before, or -Infinity if it was absent or had
   * expired. Unless `add` is set, such a fingerprint stays out.
   */
  stamp(words: Int32Array, at: number, timeMs: number, add: boolean): number {
    const shard = words[at]! & SHARD_MASK;
    const first = words[at]! & ~SHARD_MASK;
    const second = words[at + 1]!;
    const third = words[at + 2]!;
    const slots = this.#shards[shard]!;
    let slot = homeSlot(second, slots.length);
    let head = slots[slot]!;
    while (head !== 0 && (slots[slot + 1] !== second || slots[slot + 2] !== third || (head & ~SHARD_MASK) !== first)) {
      slot = nextSlot(slots, slot);
      head = slots[slot]!;
    }
    let beforeMs = head === 0 ? -Infinity : timeAt(slots, slot);
    if (beforeMs <= this.horizonMs) {
      if (!add) return -Infinity;
      beforeMs = -Infinity;
    }
    const top = (timeMs / WORD) | 0;
    slots[slot] = first | (top + 1);
    slots[slot + 3] = timeMs - top * WORD;
    if (head === 0) {
      slots[slot + 1] = second;
      slots[slot + 2] = third;
      this.size++;
      if (timeMs < this.#oldestMs[shard]!) this.#oldestMs[shard] = timeMs;
      if (--this.#room[shard]! <= 0) this.#rebuild(shard);
    }
    return beforeMs;
  }

  /** Gives back the memory of expired entries, in about this share of the table and at most a few milliseconds. */
  sweep(share: number): number {
    let shards = 0;
    for (let bytes = 0; shards + 1 <= Math.min(share, 1) * SHARDS && bytes < 4 * 1024 * 1024; shards++) {
      const shard = this.#nextToSweep++ & SHARD_MASK;
      if (this.#oldestMs[shard]! > this.horizonMs) continue;
      bytes += this.#shards[shard]!.byteLength;
      this.#rebuild(shard);
    }
    this.#nextToSweep &= SHARD_MASK;
    return shards / SHARDS;
  }

  #rebuild(shard: number): void {
    const old = this.#shards[shard]!;
    const used = Math.floor((old.length / SLOT_WORDS) * FULL_LOAD) - this.#room[shard]!;
    const live = this.#oldestMs[shard]! > this.horizonMs ? used : this.#dropExpired(shard);
    this.size -= used - live;
    this.#room[shard]! += used - live;
    if (Math.abs((live * SLOT_WORDS) / old.length - STEADY_LOAD) < STEADY_SLACK) return;

    const steps = live < TINY_SHARD_IDS ? 4 : live < SMALL_SHARD_IDS ? 2 : 1;
    const load = live < used ? STEADY_LOAD : FULL_LOAD / GROWTH ** steps;
    const slots = this.#allocate(shard, Math.max(MIN_SLOTS, live / load), live);
    for (let from = 0; from < old.length; from += SLOT_WORDS) if (old[from] !== 0) move(old, from, slots);
    this.bytes -= old.byteLength;
  }

  /** In place, and gives how many are left. Starting at an empty slot, it meets each probe chain from its start. */
  #dropExpired(shard: number): number {
    const slots = this.#shards[shard]!;
    let start = 0;
    while (slots[start] !== 0) start += SLOT_WORDS;
    let live = 0;
    let oldestMs = Infinity;
    let broken = false;
    for (let slot = nextSlot(slots, start); slot !== start; slot = nextSlot(slots, slot)) {
      if (slots[slot] === 0) {
        broken = false;
        continue;
      }
      const timeMs = timeAt(slots, slot);
      if (timeMs <= this.horizonMs) {
        slots[slot] = 0;
        broken = true;
        continue;
      }
      live++;
      if (timeMs < oldestMs) oldestMs = timeMs;
      if (broken) move(slots, slot, slots);
    }
    this.#oldestMs[shard] = oldestMs;
    return live;
  }

  #allocate(shard: number, slotCount: number, used: number): Int32Array {
    // A fresh page that is read before it is written faults twice, and the second time stalls every core.
    const slots = new Int32Array(Math.ceil(slotCount) * SLOT_WORDS).fill(0);
    this.#shards[shard] = slots;
    this.#room[shard] = Math.floor(Math.ceil(slotCount) * FULL_LOAD) - used;
    this.bytes += slots.byteLength;
    return slots;
  }
}

/** Scales the word to the shard's size. That keeps entries in order, so a rebuild reads and writes in sequence. */
function homeSlot(word: number, shardWords: number): number {
  return ((word >>> 1) * shardWords * 2 ** -31) & -SLOT_WORDS;
}

function nextSlot(slots: Int32Array, slot: number): number {
  return slot + SLOT_WORDS === slots.length ? 0 : slot + SLOT_WORDS;
}

/** Takes an entry out of its slot, and puts it in the first free one from its home on. */
function move(from: Int32Array, at: number, to: Int32Array): void {
  const head = from[at]!;
  from[at] = 0;
  let slot = homeSlot(from[at + 1]!, to.length);
  while (to[slot] !== 0) slot = nextSlot(to, slot);
  to[slot] = head;
  to[slot + 1] = from[at + 1]!;
  to[slot + 2] = from[at + 2]!;
  to[slot + 3] = from[at + 3]!;
}

function timeAt(slots: Int32Array, slot: number): number {
  return ((slots[slot]! & SHARD_MASK) - 1) * WORD + (slots[slot + 3]! >>> 0);
}
