import { MAX_EVENT_DEPTH } from './event.ts';

// Each function here takes a position and gives the one after what it read, or -1 when that is not plain JSON.
// The hot files keep their constants to themselves: V8 folds a module's own constants, but not exported ones.
const UNUSUAL = -1;

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_BRACE = 0x7b;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Four letters as `DataView.getInt32(at, true)` reads them. */
function word(letters: string): number {
  return Buffer.from(letters).readInt32LE();
}

const NULL = word('null');
const TRUE = word('true');
const FALS = word('fals');

export function skipSpace(bytes: Uint8Array, at: number, end: number): number {
  for (; at < end; at++) {
    const byte = bytes[at]!;
    if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) break;
  }
  return at;
}

function skipDigits(bytes: Uint8Array, at: number, end: number): number {
  while (at < end && (bytes[at]! - 0x30) >>> 0 <= 9) at++;
  return at;
}

/** Stops at the first quote, backslash or byte that is not printable ASCII, testing four bytes at a time. */
export function skipPlain(view: DataView, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    const four = view.getInt32(at, true);
    const quotes = ((four ^ 0x22222222) - 0x01010101) | 0;
    const backslashes = ((four ^ 0x5c5c5c5c) - 0x01010101) | 0;
    const hits = (quotes | backslashes | (four - 0x20202020) | (four + 0x01010101) | four) & 0x80808080;
    if (hits !== 0) return at + ((31 - Math.clz32(hits & (~hits + 1))) >> 3);
  }
  for (; at < end; at++) {
    const byte = view.getUint8(at);
    if (byte === QUOTE || byte === BACKSLASH || byte < 0x20 || byte >= 0x7f) break;
  }
  return at;
}

/** Goes on from where `skipPlain` stopped, over UTF-8 text with no escape and no control character. */
export function skipText(bytes: Uint8Array, view: DataView, at: number, end: number): number {
  while (at < end && (bytes[at]! > 0xc2 || (bytes[at] === 0xc2 && bytes[at + 1]! >= 0xa0))) {
    const next = skipUtf8(bytes, at);
    if (next === UNUSUAL) break;
    at = skipPlain(view, next, end);
  }
  return at;
}

/** Checks and passes over any JSON value that sits inside `depth` levels of objects and arrays. */
export function skipValue(bytes: Uint8Array, view: DataView, at: number, end: number, depth: number): number {
  const first = bytes[at];
  if (first === QUOTE) return skipString(bytes, view, at + 1, end);
  if (first === OPEN_BRACE || first === OPEN_BRACKET) return skipMembers(bytes, view, at, end, depth + 1);
  const four = at + 4 <= end ? view.getInt32(at, true) : 0;
  if (four === NULL || four === TRUE) return at + 4;
  if (four === FALS) return bytes[at + 4] === 0x65 ? at + 5 : UNUSUAL;
  return skipNumber(bytes, at, end);
}

function skipMembers(bytes: Uint8Array, view: DataView, at: number, end: number, depth: number): number {
  if (depth > MAX_EVENT_DEPTH) return UNUSUAL;
  const isObject = bytes[at] === OPEN_BRACE;
  const closer = bytes[at]! + 2;
  at = skipSpace(bytes, at + 1, end);
  if (bytes[at] === closer) return at + 1;
  while (at < end) {
    if (isObject) {
      at = bytes[at] === QUOTE ? skipString(bytes, view, at + 1, end) : UNUSUAL;
      if (at === UNUSUAL) break;
      at = skipSpace(bytes, at, end);
      if (bytes[at] !== COLON) break;
      at = skipSpace(bytes, at + 1, end);
    }
    at = skipValue(bytes, view, at, end, depth);
    if (at === UNUSUAL) break;
    at = skipSpace(bytes, at, end);
    if (bytes[at] === closer) return at + 1;
    if (bytes[at] !== COMMA) break;
    at = skipSpace(bytes, at + 1, end);
  }
  return UNUSUAL;
}

function skipString(bytes: Uint8Array, view: DataView, at: number, end: number): number {
  while (at !== UNUSUAL && (at = skipPlain(view, at, end)) < end) {
    const byte = bytes[at]!;
    if (byte === QUOTE) return at + 1;
    at = byte === BACKSLASH ? skipEscape(bytes, at + 1) : skipUtf8(bytes, at);
  }
  return UNUSUAL;
}

function skipEscape(bytes: Uint8Array, at: number): number {
  const letter = String.fromCharCode(bytes[at]!);
  if (letter !== 'u') return '"\\/bfnrt'.includes(letter) ? at + 1 : UNUSUAL;
  for (let digit = 1; digit <= 4; digit++) {
    if (!'0123456789abcdefABCDEF'.includes(String.fromCharCode(bytes[at + digit]!))) return UNUSUAL;
  }
  return at + 5;
}

/** One character from U+007F up: no overlong form, no surrogate, nothing past U+10FFFF. */
function skipUtf8(bytes: Uint8Array, at: number): number {
  const lead = bytes[at]!;
  if (lead === 0x7f) return at + 1;
  if (lead < 0xc2 || lead > 0xf4) return UNUSUAL;
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  const lowest = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
  const highest = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
  if (!(bytes[at + 1]! >= lowest && bytes[at + 1]! <= highest)) return UNUSUAL;
  for (let index = 2; index < length; index++) if ((bytes[at + index]! & 0xc0) !== 0x80) return UNUSUAL;
  return at + length;
}

/** Digits with no sign and no leading zero. */
function skipInteger(bytes: Uint8Array, at: number, end: number): number {
  return bytes[at] === 0x30 ? at + 1 : skipSomeDigits(bytes, at, end);
}

function skipSomeDigits(bytes: Uint8Array, at: number, end: number): number {
  const after = skipDigits(bytes, at, end);
  return after > at ? after : UNUSUAL;
}

function skipNumber(bytes: Uint8Array, at: number, end: number): number {
  at = skipInteger(bytes, bytes[at] === 0x2d ? at + 1 : at, end);
  if (at !== UNUSUAL && bytes[at] === 0x2e) at = skipSomeDigits(bytes, at + 1, end);
  if (at === UNUSUAL || (bytes[at]! | 0x20) !== 0x65) return at;
  return skipSomeDigits(bytes, bytes[at + 1] === 0x2b || bytes[at + 1] === 0x2d ? at + 2 : at + 1, end);
}
