import { byteAt, integerOf, QUOTE, skipInteger, skipPlain, skipSpace } from './bytes';
import { MAX_AHEAD_MS, MAX_COST_MICROS, MAX_EVENT_BYTES, MAX_ID_BYTES, MIN_TIME_MS } from './host';
import { isPlaceholder, skipText, skipValue } from './host';
import { OTHER, readLead } from './keys';
import { readEpoch, readRfc3339 } from './time';

export const UNUSUAL = -1;
export const ABSENT = -1;

/** The fields that are read, by the lengths of their names, which all differ. */
const TYPE = 4;
const AD_ID = 5;
const EVENT_ID = 8;
const TIMESTAMP = 9;
const COST = 11;
const IMPRESSION_ID = 13;
const ISSUED = 14;
const INVALID = 15;

/** Four letters, as a little-endian word. */
const NULL = 0x6c6c756e;
const CLIC = 0x63696c63;
const LICK = 0x6b63696c;
const IMPR = 0x72706d69;
const ESSI = 0x69737365;
const SION = 0x6e6f6973;
const LOWER_CASE = 0x20202020;

/** The last event that was scanned. shared/contracts/event/scanner.ts reads it, in this order. */
@unmanaged
export class Event {
  timeMs: f64;
  costMicros: f64;
  issuedMs: f64;
  click: i32;
  adStart: i32;
  adEnd: i32;
  idStart: i32;
  idEnd: i32;
  impressionStart: i32;
  impressionEnd: i32;
  /** The text in `adtally_invalid`, which may be no reason. Empty if there is none. */
  flagStart: i32;
  flagEnd: i32;
}

export const EVENT = <i32>memory.data(offsetof<Event>(), 8);

let arrivalMs: f64 = 0;
let oldestMs: f64 = 0;
let edition2 = false;
let needsId = true;

/** For the scans that follow. `maxAgeMs` may be infinite. */
export function setRules(arrivedAtMs: f64, maxAgeMs: f64, hasEdition2: bool, rejectsMissingId: bool): void {
  arrivalMs = arrivedAtMs;
  oldestMs = max(MIN_TIME_MS, arrivedAtMs - maxAgeMs);
  edition2 = hasEdition2;
  needsId = rejectsMissingId;
}

/** Gives the position after the closing brace of a valid event, or -1 if it is invalid or unusual. */
export function scanEvent(at: i32, limit: i32): i32 {
  const event = changetype<Event>(EVENT);
  const end = min(limit, at + MAX_EVENT_BYTES);
  event.adStart = event.idStart = event.impressionStart = ABSENT;
  event.flagStart = event.flagEnd = 0;
  event.timeMs = arrivalMs;
  event.costMicros = 0;
  event.issuedMs = NaN;
  let seen = 0;
  let position = 0;
  do {
    const lead = readLead(at, end, position++);
    if (lead === null) return UNUSUAL;
    const field = lead.field;
    at = skipSpace(at + lead.length, end);
    const quoted = byteAt(at) === QUOTE;
    const start = quoted ? at + 1 : at;
    let stop = quoted ? skipPlain(start, end) : skipInteger(start, end);
    if (quoted && byteAt(stop) !== QUOTE) stop = skipText(stop, end);
    const plain = stop > start && stop < end && (!quoted || byteAt(stop) === QUOTE);

    if (field === OTHER || field === INVALID) {
      if (field === INVALID && edition2) {
        if (quoted && byteAt(stop) !== QUOTE) return UNUSUAL;
        event.flagStart = start;
        event.flagEnd = quoted ? stop : start;
      }
      at = plain && quoted ? stop + 1 : skipValue(at, end);
      if (at < 0) return UNUSUAL;
    } else if ((seen & (1 << field)) !== 0) {
      return UNUSUAL;
    } else if (plain) {
      if (stop - start > MAX_ID_BYTES || !take(event, field, start, stop)) return UNUSUAL;
      seen |= 1 << field;
      at = quoted ? stop + 1 : stop;
    } else {
      if (load<i32>(at) !== NULL) return UNUSUAL;
      at += 4;
    }
    at = skipSpace(at, end);
    if (at >= end) return UNUSUAL;
  } while (byteAt(at) === 0x2c);

  if (byteAt(at) !== 0x7d || event.adStart === ABSENT || (seen & (1 << TYPE)) === 0) return UNUSUAL;
  if (!event.click) event.impressionStart = ABSENT;
  const inTime = event.timeMs >= oldestMs && event.timeMs <= arrivalMs + MAX_AHEAD_MS;
  return inTime && (event.idStart !== ABSENT || !needsId) ? at + 1 : UNUSUAL;
}

/** Takes a field whose value is plain text or digits. */
function take(event: Event, field: i32, start: i32, stop: i32): bool {
  if (field === EVENT_ID) {
    event.idStart = startOfId(start, stop);
    event.idEnd = stop;
  } else if (field === AD_ID) {
    event.adStart = start;
    event.adEnd = stop;
  } else if (field === TYPE) {
    event.click = <i32>(stop - start === 5);
    return isType(start, stop - start);
  } else if (field === TIMESTAMP) {
    event.timeMs = stop - start >= 20 ? readRfc3339(start, stop) : readEpoch(start, stop, edition2);
  } else if (field === COST) {
    event.costMicros = integerOf(start, stop);
    return event.costMicros <= MAX_COST_MICROS;
  } else if (field === IMPRESSION_ID) {
    event.impressionStart = startOfId(start, stop);
    event.impressionEnd = stop;
  } else if (field === ISSUED && edition2) {
    event.issuedMs = integerOf(start, stop);
  }
  return true;
}

/** The host is asked about all that could be a placeholder: a short word, a macro, or a UUID that starts with zeros. */
function startOfId(start: i32, stop: i32): i32 {
  const first = byteAt(start);
  const word = stop - start <= 9 && (first === 0x75 || (first | 0x20) === 0x6e);
  const suspect = word || first === 0x24 || first === 0x25 || first === 0x7b || load<i64>(start) === 0x3030303030303030;
  return suspect && edition2 && isPlaceholder(start, stop) ? ABSENT : start;
}

function isType(start: i32, length: i32): bool {
  if (length !== 5 && length !== 10) return false;
  const first = load<i32>(start) | LOWER_CASE;
  const last = load<i32>(start + length - 4) | LOWER_CASE;
  if (length === 5) return first === CLIC && last === LICK;
  return first === IMPR && last === SION && (load<i32>(start + 4) | LOWER_CASE) === ESSI;
}
