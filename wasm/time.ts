import { byteAt, integerOf, isDigit } from './bytes';
import { dayStartMs, EPOCH_SECONDS_BELOW } from './host';

const MILLISECOND_DIGITS = 13;

/** The last date and hour that were read: their first and last eight bytes, and their time. */
let lastHourHead: i64 = 0;
let lastHourTail: i64 = 0;
let lastHourMs: f64 = NaN;

/** Two digits, or a number that fails every range check. */
function pair(at: i32): i32 {
  const tens = byteAt(at) ^ 0x30;
  const ones = byteAt(at + 1) ^ 0x30;
  return tens <= 9 && ones <= 9 ? tens * 10 + ones : 1000;
}

/** Reads `2024-05-01T12:`. */
function hourStartMs(at: i32): f64 {
  if (byteAt(at + 4) !== 0x2d || byteAt(at + 7) !== 0x2d || byteAt(at + 13) !== 0x3a) return NaN;
  if (byteAt(at + 10) !== 0x54 && byteAt(at + 10) !== 0x20) return NaN;
  if (pair(at) !== 20 || pair(at + 2) > 99 || pair(at + 11) > 23) return NaN;
  return dayStartMs(2000 + pair(at + 2), pair(at + 5), pair(at + 8)) + pair(at + 11) * 3_600_000;
}

/** Reads `+05:45`, as minutes. */
function offsetMinutes(at: i32, end: i32): f64 {
  const sign = byteAt(at);
  if (at + 6 !== end || (sign !== 0x2b && sign !== 0x2d) || byteAt(at + 3) !== 0x3a) return NaN;
  if (pair(at + 1) > 23 || pair(at + 4) > 59) return NaN;
  return (sign === 0x2b ? 1 : -1) * (pair(at + 1) * 60 + pair(at + 4));
}

/** The usual spellings of RFC 3339 in this century, of 20 bytes or more. NaN leaves the rest to `parseTimestamp`. */
export function readRfc3339(start: i32, end: i32): f64 {
  const minute = pair(start + 14);
  const second = pair(start + 17);
  if (minute > 59 || second > 59 || byteAt(start + 16) !== 0x3a) return NaN;
  let intoHourMs = (minute * 60 + second) * 1000;
  let at = start + 19;
  if (byteAt(at) === 0x2e) {
    for (let scale = 100; ++at < end && isDigit(byteAt(at)); scale /= 10) intoHourMs += (byteAt(at) - 0x30) * scale;
    if (at === start + 20) return NaN;
  }
  if (load<i64>(start) !== lastHourHead || load<i64>(start + 6) !== lastHourTail) {
    lastHourHead = load<i64>(start);
    lastHourTail = load<i64>(start + 6);
    lastHourMs = hourStartMs(start);
  }
  const timeMs = lastHourMs + intoHourMs;
  return at + 1 === end && byteAt(at) === 0x5a ? timeMs : timeMs - offsetMinutes(at, end) * 60_000;
}

/** Whole epoch times, as milliseconds. What is NaN, or out of range, is left to `parseTimestamp`. */
export function readEpoch(start: i32, end: i32, finerUnits: bool): f64 {
  const finerDigits = end - start - MILLISECOND_DIGITS;
  if (finerUnits && (finerDigits === 3 || finerDigits === 6) && byteAt(start) !== 0x30) {
    const split = end - finerDigits;
    return isNaN(integerOf(split, end)) ? NaN : integerOf(start, split);
  }
  const epoch = integerOf(start, end);
  return epoch < EPOCH_SECONDS_BELOW ? epoch * 1000 : epoch;
}
