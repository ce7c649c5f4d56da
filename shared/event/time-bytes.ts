import { MINUTE_MS } from '../time.ts';
import { skipDigits } from './json-bytes.ts';

/** Two digits, or a number that fails every range check. */
function pair(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at]! - 0x30) >>> 0;
  const ones = (bytes[at + 1]! - 0x30) >>> 0;
  return tens <= 9 && ones <= 9 ? tens * 10 + ones : 1000;
}

let lastDate = -1;
let lastDayMs = NaN;

function dayStartMs(year: number, month: number, day: number): number {
  const date = (year * 16 + month) * 32 + day;
  if (date !== lastDate) {
    const dayMs = Date.UTC(year, month - 1, day);
    lastDayMs = day <= 28 || new Date(dayMs).getUTCDate() === day ? dayMs : NaN;
    lastDate = date;
  }
  return lastDayMs;
}

/** The usual spellings of RFC 3339 in this century, read by position. NaN leaves the rest to `parseTimestamp`. */
export function readRfc3339(bytes: Uint8Array, start: number, end: number): number {
  if (end - start < 20 || bytes[start + 4] !== 0x2d || bytes[start + 7] !== 0x2d) return NaN;
  if (bytes[start + 13] !== 0x3a || bytes[start + 16] !== 0x3a) return NaN;
  if (bytes[start + 10] !== 0x54 && bytes[start + 10] !== 0x20) return NaN;
  const year = pair(bytes, start + 2);
  const month = pair(bytes, start + 5);
  const day = pair(bytes, start + 8);
  const hour = pair(bytes, start + 11);
  const second = pair(bytes, start + 17);
  let minute = pair(bytes, start + 14);
  if (pair(bytes, start) !== 20 || year > 99 || month < 1 || month > 12 || day < 1 || day > 31) return NaN;
  if (hour > 23 || minute > 59 || second > 59) return NaN;

  let at = start + 19;
  let millisecond = 0;
  if (bytes[at] === 0x2e) {
    const first = at + 1;
    at = skipDigits(bytes, first, end);
    if (at === first) return NaN;
    for (let digit = first; digit < first + 3; digit++) {
      millisecond = millisecond * 10 + (digit < at ? bytes[digit]! - 0x30 : 0);
    }
  }
  if (at + 1 !== end || bytes[at] !== 0x5a) {
    if (at + 6 !== end || (bytes[at] !== 0x2b && bytes[at] !== 0x2d) || bytes[at + 3] !== 0x3a) return NaN;
    if (pair(bytes, at + 1) > 23 || pair(bytes, at + 4) > 59) return NaN;
    minute += (bytes[at] === 0x2b ? -1 : 1) * (pair(bytes, at + 1) * 60 + pair(bytes, at + 4));
  }
  return dayStartMs(2000 + year, month, day) + ((hour * 60 + minute) * MINUTE_MS + second * 1000 + millisecond);
}
