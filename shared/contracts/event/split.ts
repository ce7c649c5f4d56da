import { AdtallyError } from '../../runtime/errors.ts';
import { skipSpace, skipValue, viewOf } from './json-bytes.ts';

const UNUSUAL = -1;
const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const [TAB, LF, CR, SPACE] = [0x09, 0x0a, 0x0d, 0x20];
const [OPEN_BRACKET, BACKSLASH, CLOSE_BRACKET] = [0x5b, 0x5c, 0x5d];
/** What ends a DOS text file, and what starts each item of a JSON text sequence. */
const [END_OF_FILE, RECORD_SEPARATOR] = [0x1a, 0x1e];

/**
 * An object that starts on one line may be followed over many, and if it proves broken those are read again. After this
 * many broken items, only one whose brace stands alone may leave its line.
 */
const MAX_REREADS = 3;

export interface ItemReader {
  /** A short cut: the end of a well-formed value that starts here, or -1 to have the splitter find it. */
  peek?(start: number, limit: number): number;
  /** Gets each item in order, well-formed or not. */
  read(start: number, end: number): void;
}

/**
 * Cuts UTF-8 text into items without parsing them. It takes arrays, or objects one after another, each on one line or
 * spread over many. A broken line is one item, and spoils no other. An array that is itself broken is refused, since
 * nobody can say where its items end.
 */
export function splitItems(bytes: Buffer, reader: ItemReader): void {
  new Splitter(bytes, reader).run();
}

class Splitter {
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #reader: ItemReader;
  /** Once one search for a closing brace has failed, no other is made: that keeps the time linear. */
  #unclosed = false;
  #rereads = 0;
  #lastLineEnd = 0;

  constructor(bytes: Buffer, reader: ItemReader) {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#reader = reader;
  }

  run(): void {
    const bytes = this.#bytes;
    let at = this.#skipFiller(0);
    const arrays = bytes[at] === OPEN_BRACKET;
    while (at < bytes.length) at = this.#skipFiller(arrays ? this.#readArray(at) : this.#readLine(at));
  }

  #readArray(at: number): number {
    const bytes = this.#bytes;
    const { length } = bytes;
    if (bytes[at] !== OPEN_BRACKET) throw this.#broken(at, 'there is more text after its closing bracket');
    for (at = skipSpace(bytes, at + 1, length); at < length && bytes[at] !== CLOSE_BRACKET;) {
      let end = this.#wellFormedEnd(at, length);
      if (end === UNUSUAL) end = this.#balancedEnd(at);
      if (end === UNUSUAL) throw this.#broken(at, 'the item that starts there is cut short or is not JSON');
      this.#reader.read(at, end);
      at = skipSpace(bytes, end, length);
      if (bytes[at] === COMMA) at = skipSpace(bytes, at + 1, length);
      else if (at < length && bytes[at] !== CLOSE_BRACKET) throw this.#broken(at, 'a comma is missing');
    }
    if (at >= length) throw this.#broken(length, 'it has no closing bracket');
    return at + 1;
  }

  #readLine(start: number): number {
    const bytes = this.#bytes;
    const limit = this.#rereads < MAX_REREADS ? bytes.length : this.#lineEnd(start);
    let end = bytes[start] === OPEN_BRACE ? this.#wellFormedEnd(start, limit) : UNUSUAL;
    if (end === UNUSUAL || !this.#endsItem(end)) {
      this.#rereads++;
      end = this.#lineEnd(start);
      const spread = bytes[start] === OPEN_BRACE && skipSpace(bytes, start + 1, end) === end;
      if (spread && !this.#unclosed) end = Math.max(end, this.#balancedEnd(start));
    }
    this.#reader.read(start, end);
    return end;
  }

  #wellFormedEnd(start: number, limit: number): number {
    const end = this.#reader.peek?.(start, limit) ?? UNUSUAL;
    return end === UNUSUAL ? skipValue(this.#bytes, this.#view, start, limit, 0) : end;
  }

  /** After `{"ad_id":"a"}` a line may go on only with another object: `,"cost_micros":5}` shows a misplaced brace. */
  #endsItem(at: number): boolean {
    const bytes = this.#bytes;
    while (bytes[at] === SPACE || bytes[at] === TAB || bytes[at] === COMMA) at++;
    return at === bytes.length || bytes[at] === OPEN_BRACE || this.#fillerLength(at) > 0;
  }

  #lineEnd(at: number): number {
    const bytes = this.#bytes;
    if (at < this.#lastLineEnd) return this.#lastLineEnd;
    while (at < bytes.length && bytes[at] !== LF && bytes[at] !== CR) at++;
    return (this.#lastLineEnd = at);
  }

  /** Where the brackets that open here are all closed, whatever stands between them. */
  #balancedEnd(at: number): number {
    const bytes = this.#bytes;
    if (bytes[at] !== OPEN_BRACE && bytes[at] !== OPEN_BRACKET) return UNUSUAL;
    for (let depth = 0, inString = false; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) inString = !inString;
      else if (inString) at += byte === BACKSLASH ? 1 : 0;
      else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) depth++;
      else if ((byte === CLOSE_BRACE || byte === CLOSE_BRACKET) && --depth === 0) return at + 1;
    }
    this.#unclosed = true;
    return UNUSUAL;
  }

  #skipFiller(at: number): number {
    for (let length; at < this.#bytes.length && (length = this.#fillerLength(at)) > 0;) at += length;
    return at;
  }

  /** Files that were joined end to end have a byte-order mark at each seam. */
  #fillerLength(at: number): number {
    const bytes = this.#bytes;
    const byte = bytes[at];
    if (byte === LF || byte === CR || byte === SPACE || byte === TAB || byte === COMMA) return 1;
    if (byte === END_OF_FILE || byte === RECORD_SEPARATOR) return 1;
    return byte === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf ? 3 : 0;
  }

  #broken(at: number, fault: string): AdtallyError {
    let line = 1;
    for (let index = 0; index < at; index++) if (this.#bytes[index] === LF) line++;
    return new AdtallyError('invalid_json', `The array is broken at byte ${at}, on line ${line}: ${fault}.`);
  }
}
