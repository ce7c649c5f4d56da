import { viewOf } from '../contracts/event/json-bytes.ts';
import { writeShort } from '../runtime/short-text.ts';

const FIRST_BYTES = 64 * 1024;
const WORD = 2 ** 32;
/** Where in a UUID's text each byte of its binary form starts. */
const UUID_BYTES = [16, 14, 11, 9, 6, 4, 2, 0, 34, 32, 30, 28, 26, 24, 21, 19];

/** Writes values in ClickHouse's RowBinary format. Each row begins with `reserve`. */
export class RowBinary {
  length = 0;
  #bytes = Buffer.allocUnsafeSlow(FIRST_BYTES);
  #view = viewOf(this.#bytes);

  /** A view, which the next write after `length = 0` spoils. */
  written(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Reads back the text that was written at this place. */
  textAt(at: number): string {
    const first = this.#bytes[at++]!;
    const byteCount = first < 0x80 ? first : (first & 0x7f) | (this.#bytes[at++]! << 7);
    return this.#bytes.toString('utf8', at, at + byteCount);
  }

  reserve(byteCount: number): void {
    if (this.length + byteCount <= this.#bytes.length) return;
    const grown = Buffer.allocUnsafeSlow(Math.ceil(1.5 * (this.length + byteCount)));
    this.#bytes.copy(grown, 0, 0, this.length);
    [this.#bytes, this.#view] = [grown, viewOf(grown)];
  }

  uint8(value: number): void {
    this.#bytes[this.length++] = value;
  }

  uint32(value: number): void {
    this.#view.setUint32(this.length, value, true);
    this.length += 4;
  }

  /** For whole numbers up to 2^53. */
  uint64(value: number): void {
    this.uint32(value >>> 0);
    this.uint32(Math.floor(value / WORD));
  }

  uint128(value: bigint): void {
    this.#view.setBigUint64(this.length, value, true);
    this.#view.setBigUint64(this.length + 8, value >> 64n, true);
    this.length += 16;
  }

  /** ClickHouse keeps each half as a little-endian number. */
  uuid(text: string): void {
    for (const at of UUID_BYTES) this.uint8((hexAt(text, at) << 4) | hexAt(text, at + 1));
  }

  /** Of under 16,384 bytes as UTF-8. */
  text(text: string): void {
    const start = this.length + 1;
    const byteCount = writeShort(this.#bytes, text, start);
    if (byteCount >= 0x80) this.#bytes.copyWithin(start + 1, start, start + byteCount);
    this.#size(byteCount);
    this.length += byteCount;
  }

  /** UTF-8, of under 16,384 bytes. A start below 0 stands for the empty string. */
  string(source: DataView, start: number, end: number): void {
    if (start < 0) return this.uint8(0);
    this.#size(end - start);
    this.copy(source, start, end);
  }

  /** Ids are short, and for them a loop is several times faster than `Buffer.copy`. */
  copy(source: DataView, at: number, end: number): void {
    const view = this.#view;
    let to = this.length;
    for (; at + 4 <= end; at += 4, to += 4) view.setInt32(to, source.getInt32(at, true), true);
    for (; at < end; at++, to++) view.setUint8(to, source.getUint8(at));
    this.length = to;
  }

  #size(byteCount: number): void {
    if (byteCount >= 0x80) this.uint8((byteCount & 0x7f) | 0x80);
    this.uint8(byteCount >= 0x80 ? byteCount >> 7 : byteCount);
  }
}

function hexAt(text: string, at: number): number {
  const unit = text.charCodeAt(at);
  return (unit & 0x0f) + 9 * (unit >> 6);
}
