import type { OutRecord } from './log.ts';

/**
 * A record whose key and value are ranges of one larger buffer. `BatchBuilder` copies straight from there, which saves
 * a hot path two views of the buffer for each record.
 */
export class SliceRecord implements OutRecord {
  readonly source: Buffer;
  readonly keyStart: number;
  readonly keyLength: number;
  readonly valueStart: number;
  readonly valueLength: number;

  constructor(source: Buffer, keyStart: number, keyEnd: number, valueStart: number, valueEnd: number) {
    this.source = source;
    this.keyStart = keyStart;
    this.keyLength = keyEnd - keyStart;
    this.valueStart = valueStart;
    this.valueLength = valueEnd - valueStart;
  }

  get key(): Buffer {
    return this.source.subarray(this.keyStart, this.keyStart + this.keyLength);
  }

  get value(): Buffer {
    return this.source.subarray(this.valueStart, this.valueStart + this.valueLength);
  }
}
