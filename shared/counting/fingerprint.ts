/** What an id stands for. Two kinds never share a fingerprint. A flagged event's id is `reason:event_id`. */
export const IdKind = { impression: 1, click: 2, clickedImpression: 3, flaggedImpression: 4, flaggedClick: 5 } as const;

/**
 * Keyed 96-bit fingerprints: the first three words of the Chaskey MAC of
 *
 *     ad length (4 bytes) | ad id | zeros up to a multiple of 16 bytes | id | kind (1 byte)
 *
 * Chaskey works on 32-bit words, which makes it several times faster here than SipHash. The key is secret, so nobody can
 * choose ids that collide. Fingerprints are stored: the recipe must never change.
 */
export class Fingerprinter {
  /** The state after the ad's blocks. Its first three words also serve as a keyed hash of the ad. */
  readonly ad = new Int32Array(4);
  /** The key, then the final keys for a whole block and for a padded one. */
  readonly keys = new Int32Array(12);

  readonly #key = this.keys.subarray(0, 4);
  readonly #wholeBlockKey = this.keys.subarray(4, 8);
  readonly #paddedBlockKey = this.keys.subarray(8);
  readonly #state = new Int32Array(4);

  constructor(keyHex: string) {
    Buffer.from(this.keys.buffer, 0, 16).write(keyHex, 'hex');
    this.#wholeBlockKey.set(timesTwo(this.#key));
    this.#paddedBlockKey.set(timesTwo(this.#wholeBlockKey));
  }

  setAd(view: DataView, start: number, end: number): void {
    const { ad } = this;
    let from = this.#key;
    let first = end - start;
    for (let at = start; ; at += 16) {
      const second = wordAt(view, at, end, 0);
      absorb(from, ad, first, second, wordAt(view, at + 4, end, 0), wordAt(view, at + 8, end, 0));
      if (at + 12 >= end) return;
      first = wordAt(view, at + 12, end, 0);
      from = ad;
    }
  }

  /** Writes three words for an id of the ad that was set last. */
  write(view: DataView, at: number, end: number, kind: number, into: Int32Array, index: number): void {
    const state = this.#state;
    let from = this.ad;
    for (; at + 16 <= end; at += 16) {
      const a = view.getInt32(at, true);
      absorb(from, state, a, view.getInt32(at + 4, true), view.getInt32(at + 8, true), view.getInt32(at + 12, true));
      from = state;
    }
    const key = end - at === 15 ? this.#wholeBlockKey : this.#paddedBlockKey;
    const tail = kind | 0x100;
    absorb(
      from,
      state,
      wordAt(view, at, end, tail) ^ key[0]!,
      wordAt(view, at + 4, end, tail) ^ key[1]!,
      wordAt(view, at + 8, end, tail) ^ key[2]!,
      wordAt(view, at + 12, end, tail) ^ key[3]!,
    );
    into[index] = state[0]! ^ key[0]!;
    into[index + 1] = state[1]! ^ key[1]!;
    into[index + 2] = state[2]! ^ key[2]!;
  }
}

/** A word of the bytes that end at `end` and are followed by the two bytes of `tail`, then by zeros. */
function wordAt(view: DataView, at: number, end: number, tail: number): number {
  const left = end - at;
  if (left >= 4) return view.getInt32(at, true);
  if (left < 0) return left === -1 ? tail >> 8 : 0;
  let word = tail;
  for (let index = end - 1; index >= at; index--) word = (word << 8) | view.getUint8(index);
  return word;
}

function absorb(from: Int32Array, into: Int32Array, a: number, b: number, c: number, d: number): void {
  a ^= from[0]!;
  b ^= from[1]!;
  c ^= from[2]!;
  d ^= from[3]!;
  for (let round = 0; round < 8; round++) {
    a = (a + b) | 0;
    c = (c + d) | 0;
    b = ((b << 5) | (b >>> 27)) ^ a;
    d = ((d << 8) | (d >>> 24)) ^ c;
    a = (((a << 16) | (a >>> 16)) + d) | 0;
    c = (c + b) | 0;
    d = ((d << 13) | (d >>> 19)) ^ a;
    b = ((b << 7) | (b >>> 25)) ^ c;
    c = (c << 16) | (c >>> 16);
  }
  into[0] = a;
  into[1] = b;
  into[2] = c;
  into[3] = d;
}

/** Doubling in GF(2^128), by which Chaskey derives its two final keys. */
function timesTwo(key: Int32Array): Int32Array {
  return key.map((word, index) => (word << 1) ^ (index === 0 ? (key[3]! >> 31) & 0x87 : key[index - 1]! >>> 31));
}
