import { HaltError } from '../runtime/errors.ts';
import type { RecordBatch } from './log.ts';

/** A record with its parts as views of the batch's bytes. */
export interface LogRecord {
  offset: number;
  /** The append time, or the producer's own time on a CreateTime topic. */
  timestampMs: number;
  key: Buffer | null;
  value: Buffer | null;
  headers: Map<string, Buffer>;
}

/** Walks the records of a batch in place, allocating nothing. A length of -1 stands for null. */
export class RecordCursor {
  readonly bytes: Buffer;
  offset = 0;
  keyStart = 0;
  keyLength = -1;
  valueStart = 0;
  valueLength = -1;
  headerCount = 0;
  recordEnd = 0;

  readonly #batch: RecordBatch;
  #remaining: number;
  #at = 0;
  #timeStart = 0;
  #headersStart = 0;

  constructor(batch: RecordBatch) {
    this.#batch = batch;
    this.bytes = batch.records;
    this.#remaining = batch.recordCount;
  }

  next(): boolean {
    const { bytes } = this;
    while (this.#remaining > 0) {
      this.#remaining--;
      this.#at = this.recordEnd;
      const length = this.#varint();
      const end = this.#at + length;
      let at = (this.#timeStart = this.#at + 1);
      while (at < end && bytes[at]! >= 0x80) at++;
      this.#at = at + 1;
      this.offset = this.#batch.baseOffset + this.#varint();
      this.keyLength = this.#varint();
      this.keyStart = this.#at;
      if (this.keyLength > 0) this.#at += this.keyLength;
      this.valueLength = this.#varint();
      this.valueStart = this.#at;
      if (this.valueLength > 0) this.#at += this.valueLength;
      this.headerCount = this.#varint();
      this.#headersStart = this.#at;
      this.recordEnd = end;
      if (this.#at > end || end > bytes.length) throw this.malformed();
      if (this.offset >= this.#batch.firstOffset) return true;
    }
    return false;
  }

  get remaining(): number {
    return this.#remaining;
  }

  /** Passes over records that were read in another way. The last of them ends at `recordEnd`. */
  pass(count: number, recordEnd: number): void {
    this.#remaining -= count;
    this.recordEnd = recordEnd;
  }

  key(): Buffer | null {
    return this.#slice(this.keyStart, this.keyLength);
  }

  value(): Buffer | null {
    return this.#slice(this.valueStart, this.valueLength);
  }

  /** Of headers with one name the last wins. A null value reads as empty. */
  headers(): Map<string, Buffer> {
    const headers = new Map<string, Buffer>();
    this.#at = this.#headersStart;
    for (let index = 0; index < this.headerCount; index++) {
      headers.set(this.#sized().toString(), this.#sized());
    }
    return headers;
  }

  /** A quick test, for an ASCII prefix, that spares the hot path the cost of `headers()`. */
  hasHeaderStarting(prefix: string): boolean {
    this.#at = this.#headersStart;
    for (let index = 0; index < this.headerCount && this.#at < this.recordEnd; index++) {
      const keyLength = Math.max(0, this.#varint());
      let same = 0;
      while (same < keyLength && this.bytes[this.#at + same] === prefix.charCodeAt(same)) same++;
      if (same === prefix.length) return true;
      this.#at += keyLength;
      const valueLength = this.#varint();
      if (valueLength > 0) this.#at += valueLength;
    }
    return false;
  }

  timestampMs(): number {
    const { createTimeBaseMs, appendTimeMs } = this.#batch;
    if (createTimeBaseMs === undefined) return appendTimeMs;
    let zigzag = 0;
    for (let at = this.#timeStart, scale = 1; ; at++, scale *= 0x80) {
      const byte = this.bytes[at]!;
      zigzag += (byte & 0x7f) * scale;
      if (byte < 0x80) break;
    }
    return createTimeBaseMs + (zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2);
  }

  malformed(): HaltError {
    return new HaltError('corrupt_batch', `The record batch at offset ${this.#batch.baseOffset} is malformed.`);
  }

  #slice(start: number, length: number): Buffer | null {
    return length < 0 ? null : this.bytes.subarray(start, start + length);
  }

  #sized(): Buffer {
    const length = Math.max(0, this.#varint());
    const start = this.#at;
    this.#at += length;
    if (this.#at > this.recordEnd) throw this.malformed();
    return this.bytes.subarray(start, this.#at);
  }

  /** Past the end of the bytes this reads zeros, and the caller's bounds check then fails. */
  #varint(): number {
    const { bytes } = this;
    let at = this.#at;
    let byte = bytes[at++]!;
    let zigzag = byte & 0x7f;
    for (let shift = 7; byte >= 0x80 && shift < 35; shift += 7) {
      byte = bytes[at++]!;
      zigzag |= (byte & 0x7f) << shift;
    }
    this.#at = at;
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }
}

/** The plain way to read batches, for all but the hot paths. */
export function* recordsOf(batches: Iterable<RecordBatch>): Generator<LogRecord> {
  for (const batch of batches) {
    const cursor = new RecordCursor(batch);
    while (cursor.next()) {
      const { offset } = cursor;
      yield {
        offset,
        timestampMs: cursor.timestampMs(),
        key: cursor.key(),
        value: cursor.value(),
        headers: cursor.headers(),
      };
    }
  }
}
