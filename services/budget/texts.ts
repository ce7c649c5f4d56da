import { randomInt } from 'node:crypto';
import { writeShort } from '../../shared/runtime/short-text.ts';

/** Users choose the ads' ids, and must not be able to choose their slots in a table. */
const SEED = randomInt(2 ** 31);
const LENGTH_BYTES = 2;

export function hashText(text: string, seed = SEED): number {
  let hash = seed;
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Short, well-formed strings, kept outside the heap. Every full collection would have to visit millions of ids. */
export class Texts {
  #bytes = Buffer.allocUnsafeSlow(64);
  #end = 0;

  /** Returns the text's place, which is never 0. */
  add(text: string): number {
    const place = this.#end + LENGTH_BYTES;
    const needed = place + 3 * text.length;
    if (needed > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(2 * needed);
      this.#bytes.copy(larger, 0, 0, this.#end);
      this.#bytes = larger;
    }
    const length = writeShort(this.#bytes, text, place);
    this.#bytes.writeUInt16LE(length, this.#end);
    this.#end = place + length;
    return place;
  }

  at(place: number): string {
    return this.#bytes.toString('utf8', place, place + this.#lengthAt(place));
  }

  holds(place: number, text: string): boolean {
    const bytes = this.#bytes;
    const length = this.#lengthAt(place);
    for (let index = 0; index < length; index++) {
      const byte = bytes[place + index]!;
      if (byte >= 0x80) return this.at(place) === text;
      if (byte !== text.charCodeAt(index)) return false;
    }
    return length === text.length;
  }

  #lengthAt(place: number): number {
    return this.#bytes[place - 2]! | (this.#bytes[place - 1]! << 8);
  }
}
