import { MAX_ID_BYTES } from '../event/event.ts';
import { viewOf } from '../event/json-bytes.ts';
import { checkedMinute } from './minute.ts';

const [QUOTE, BACKSLASH, ZERO] = [0x22, 0x5c, 0x30];
const UUID_SHAPE = Buffer.from('00000000-0000-0000-0000-000000000000');
/** For each byte, what it stands for in `UUID_SHAPE`. */
const IN_UUID = Uint8Array.from({ length: 256 }, (_, byte) =>
  /[\da-f]/.test(String.fromCharCode(byte)) ? ZERO : byte === UUID_SHAPE[8] ? byte : 0,
);
const MOST_DIGITS = 15;

/** ASCII text of eight bytes or more, which is compared eight at a time. */
class Piece {
  readonly length: number;
  readonly #words: Float64Array;

  constructor(text: string) {
    const view = viewOf(Buffer.from(text));
    this.length = text.length;
    this.#words = Float64Array.from({ length: Math.ceil(text.length / 8) }, (_, word) =>
      view.getFloat64(Math.min(8 * word, text.length - 8), true),
    );
  }

  isAt(view: DataView, at: number): boolean {
    const words = this.#words;
    const last = words.length - 1;
    for (let word = 0; word < last; word++) if (view.getFloat64(at + 8 * word, true) !== words[word]) return false;
    return view.getFloat64(at + this.length - 8, true) === words[last];
  }
}

/** A text field that is mostly the same as in the record before. `whole` is it with its name and its quotes. */
interface Repeated {
  name: string;
  opening: Piece;
  text: string;
  whole: Piece | undefined;
}

const repeated = (name: string): Repeated => ({ name, opening: new Piece(`,"${name}":"`), text: '', whole: undefined });
const field = (name: string) => new Piece(`,"${name}":`);

const [OPENING, REVISION, AD_ID] = [new Piece('{"record_uuid":"'), new Piece('","revision":'), new Piece(',"ad_id":"')];
const [IMPRESSIONS, CLICKS, COST] = [field('impressions'), field('clicks'), field('cost_micros')];
const [INVALID_CLICKS, INVALID_IMPRESSIONS] = [field('invalid_clicks'), field('invalid_impressions')];
const [ON_TIME, LATE] = [new Piece(',"late":false'), new Piece(',"late":true')];
const [BUCKET, REGION, RECEIVED] = [repeated('bucket_minute'), repeated('region'), repeated('received_minute')];

/** Reads records in the aggregator's own spelling, with names in ASCII. This is the stores' hot path. */
export class WrittenRecords {
  readonly #bytes: Buffer;
  readonly #view: DataView;
  /** Past `#end` from the first byte on that does not fit. */
  #at = 0;
  #end = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
  }

  /** An `AggregateRecord`. Undefined for any other spelling, and for what is no record. */
  read(start: number, end: number) {
    this.#at = start;
    this.#end = end;
    const record = {
      record_uuid: this.#uuid(),
      revision: this.#whole(REVISION),
      bucket_minute: this.#repeated(BUCKET),
      ad_id: this.#text(AD_ID),
      region: this.#repeated(REGION),
      impressions: this.#whole(IMPRESSIONS),
      clicks: this.#whole(CLICKS),
      invalid_clicks: this.#whole(INVALID_CLICKS),
      invalid_impressions: this.#whole(INVALID_IMPRESSIONS),
      cost_micros: BigInt(this.#whole(COST)),
      late: !this.#passes(ON_TIME) && (this.#passes(LATE) || this.#fail(false)),
      received_minute: this.#repeated(RECEIVED),
    };
    return this.#at === end - 1 && this.#bytes[this.#at] === 0x7d ? record : undefined;
  }

  #fail<Value>(value: Value): Value {
    this.#at = this.#end + 1;
    return value;
  }

  #passes(piece: Piece): boolean {
    if (this.#at + piece.length > this.#end || !piece.isAt(this.#view, this.#at)) return false;
    this.#at += piece.length;
    return true;
  }

  #uuid(): string {
    if (!this.#passes(OPENING) || this.#at + UUID_SHAPE.length > this.#end) return this.#fail('');
    const bytes = this.#bytes;
    const start = this.#at;
    for (let index = 0; index < UUID_SHAPE.length; index++) {
      if (IN_UUID[bytes[start + index]!] !== UUID_SHAPE[index]) return this.#fail('');
    }
    return bytes.toString('latin1', start, (this.#at += UUID_SHAPE.length));
  }

  #whole(name: Piece): number {
    if (!this.#passes(name)) return this.#fail(0);
    const bytes = this.#bytes;
    const start = this.#at;
    let at = start;
    let value = 0;
    for (let digit; at < this.#end && (digit = bytes[at]! - ZERO) >= 0 && digit <= 9; at++) value = 10 * value + digit;
    if (at === start || at - start > MOST_DIGITS || (bytes[start] === ZERO && at > start + 1)) return this.#fail(0);
    this.#at = at;
    return value;
  }

  #text(opening: Piece): string {
    if (!this.#passes(opening)) return this.#fail('');
    const bytes = this.#bytes;
    const start = this.#at;
    let at = start;
    for (let byte; at < this.#end && (byte = bytes[at]!) !== QUOTE; at++) {
      if (byte < 0x20 || byte > 0x7e || byte === BACKSLASH) return this.#fail('');
    }
    if (at === start || at - start > MAX_ID_BYTES) return this.#fail('');
    this.#at = at + 1;
    return bytes.toString('latin1', start, at);
  }

  #repeated(last: Repeated): string {
    if (last.whole && this.#passes(last.whole)) return last.text;
    const text = this.#text(last.opening);
    if (this.#at > this.#end || (last !== REGION && checkedMinute(text) !== text)) return this.#fail('');
    // A run of one is not worth a piece.
    last.whole = text === last.text ? new Piece(`,"${last.name}":"${text}"`) : undefined;
    return (last.text = text);
  }
}
