import { MAX_ID_BYTES } from '../../shared/contracts/event/event.ts';
import { skipPlain, skipSpace, skipValue, viewOf } from '../../shared/contracts/event/json-bytes.ts';

const [QUOTE, COMMA, OPEN_BRACE, OPEN_BRACKET, BACKSLASH, SMALL_N] = [0x22, 0x2c, 0x7b, 0x5b, 0x5c, 0x6e];

/** Where a field's text stands, as UTF-8. An absent field's is empty. */
export interface FieldText {
  bytes: Buffer;
  view: DataView;
  start: number;
  end: number;
}

/**
 * Finds top-level fields that counting does not read, in an event that is known to be valid. A string gives its
 * content, and a number or boolean its spelling. Anything else is absent, as is text of over 256 bytes.
 */
export class ExtraFields {
  /** In the order of the names. They hold until the next `find`. */
  readonly texts: FieldText[];

  readonly #names: string[];
  /** By the length of a name, the fields that have it. */
  readonly #byLength: number[][] = [];
  #bytes: Buffer = Buffer.alloc(0);
  #view = viewOf(this.#bytes);

  /** The names are ASCII. */
  constructor(names: string[]) {
    this.#names = names;
    this.texts = names.map(() => ({ bytes: this.#bytes, view: this.#view, start: 0, end: 0 }));
    for (const [field, { length }] of names.entries()) (this.#byLength[length] ??= []).push(field);
  }

  /** Of fields with one name the last holds, as in `JSON.parse`. */
  find(bytes: Buffer, at: number, end: number): void {
    if (bytes !== this.#bytes) [this.#bytes, this.#view] = [bytes, viewOf(bytes)];
    const view = this.#view;
    for (const text of this.texts) text.start = text.end = 0;
    while (bytes[at] !== OPEN_BRACE) at++;
    do {
      const keyStart = skipSpace(bytes, at + 1, end);
      const keyStop = skipPlain(view, keyStart + 1, end);
      const plainKey = bytes[keyStop] === QUOTE;
      const keyEnd = plainKey ? keyStop + 1 : skipValue(bytes, view, keyStart, end, 1);
      const field = plainKey
        ? this.#fieldAt(keyStart + 1, keyStop - keyStart - 1)
        : this.#names.indexOf(JSON.parse(bytes.toString('utf8', keyStart, keyEnd)) as string);

      const start = skipSpace(bytes, skipSpace(bytes, keyEnd, end) + 1, end);
      const stop = bytes[start] === QUOTE ? skipPlain(view, start + 1, end) : start;
      const plain = bytes[stop] === QUOTE;
      at = plain ? stop + 1 : skipValue(bytes, view, start, end, 1);
      if (field >= 0) this.#take(this.texts[field]!, start, at, plain);
      at = skipSpace(bytes, at, end);
    } while (bytes[at] === COMMA);
  }

  #fieldAt(start: number, length: number): number {
    const fields = this.#byLength[length];
    if (fields === undefined) return -1;
    for (const field of fields) {
      const name = this.#names[field]!;
      let same = 0;
      while (same < length && this.#bytes[start + same] === name.charCodeAt(same)) same++;
      if (same === length) return field;
    }
    return -1;
  }

  #take(text: FieldText, start: number, end: number, plain: boolean): void {
    const first = this.#bytes[start];
    const quotes = first === QUOTE ? 1 : 0;
    text.bytes = this.#bytes;
    text.view = this.#view;
    text.start = start + quotes;
    text.end = end - quotes;
    if (!plain && first === QUOTE && this.#bytes.subarray(start, end).includes(BACKSLASH)) {
      const decoded = JSON.parse(this.#bytes.toString('utf8', start, end)) as string;
      const bytes = Buffer.from(decoded.isWellFormed() ? decoded : '');
      Object.assign(text, { bytes, view: viewOf(bytes), start: 0, end: bytes.length });
    }
    const isText = first !== OPEN_BRACE && first !== OPEN_BRACKET && first !== SMALL_N;
    if (!isText || text.end - text.start > MAX_ID_BYTES) text.end = text.start;
  }
}
