import { byteAt, skipSpace } from './bytes';
import { ABSENT, Event, EVENT, scanEvent, UNUSUAL } from './event';
import { CHUNK_EVENTS, queueAd, queueId, writeQueued } from './fingerprint';
import { homeOf } from './home';
import { MAX_EVENT_BYTES } from './host';

// The columns of `EventChunk`, in shared/counting/events.ts.
export const VERDICT = <i32>memory.data(CHUNK_EVENTS);
export const OFFSET = <i32>memory.data(8 * CHUNK_EVENTS, 8);
export const TIME_MS = <i32>memory.data(8 * CHUNK_EVENTS, 8);
export const COST_MICROS = <i32>memory.data(8 * CHUNK_EVENTS, 8);
export const VALUE_START = <i32>memory.data(4 * CHUNK_EVENTS, 4);
export const VALUE_END = <i32>memory.data(4 * CHUNK_EVENTS, 4);
export const AD_START = <i32>memory.data(4 * CHUNK_EVENTS, 4);
export const AD_END = <i32>memory.data(4 * CHUNK_EVENTS, 4);
export const AD_HASH = <i32>memory.data(12 * CHUNK_EVENTS, 4);
export const IDS_HELD = <i32>memory.data(CHUNK_EVENTS);
export const FINGERPRINTS = <i32>memory.data(24 * CHUNK_EVENTS, 4);

/** How far a batch has been read, and the chunk filled. shared/counting/ordinary-events.ts uses it, in this order. */
@unmanaged
class Reading {
  baseOffset: f64;
  firstOffset: f64;
  partition: i32;
  homePartitions: i32;
  dedup: i32;
  /** The address that the batch's first byte would have. */
  origin: i32;
  /** In the batch, where the next record starts. */
  position: i32;
  events: i32;
  fingerprintWords: i32;
}

export const READING = <i32>memory.data(offsetof<Reading>(), 8);

const HAS_ID: u8 = 1;
const HAS_IMPRESSION: u8 = 2;
const IMPRESSION_KIND = 1;
const CLICKED_IMPRESSION_KIND = 3;
/** The first eight bytes of `adtally-first-append`, as a little-endian word. */
const ADTALLY: i64 = 0x2d796c6c61746461;
const MALFORMED = i32.MIN_VALUE;

let next = 0;

/** Of up to four bytes, which is all that an ordinary record needs. */
function varint(): i32 {
  let zigzag = 0;
  for (let shift = 0; shift < 28; shift += 7) {
    const byte = byteAt(next++);
    zigzag |= (byte & 0x7f) << shift;
    if (byte < 0x80) return (zigzag >>> 1) ^ -(zigzag & 1);
  }
  return MALFORMED;
}

/** Passes over a length and that many bytes. Gives the length, -1 for null, and less if they do not end by `end`. */
function skipSized(end: i32): i32 {
  const length = varint();
  if (length < -1 || next + max(length, 0) > end) return MALFORMED;
  next += max(length, 0);
  return length;
}

/** Whether the headers that follow are whole, and leave the arrival time alone. */
function headersAreOrdinary(end: i32): bool {
  let count = varint();
  for (; count > 0; count--) {
    const length = skipSized(end);
    if (length < 0 || (length > 8 && load<i64>(next - length) === ADTALLY && byteAt(next - length + 8) === 0x66)) break;
    if (skipSized(end) < -1) break;
  }
  return count === 0 && next <= end;
}

/** Adds records to the chunk until it has `mostEvents`, as long as each ends by `limit` and is an ordinary event. */
export function readOrdinary(limit: i32, mostEvents: i32): void {
  const reading = changetype<Reading>(READING);
  while (reading.events < mostEvents && readRecord(reading, limit)) reading.events++;
  writeQueued();
}

/** An ordinary event is valid, plainly spelt and at its home, and has none of our own fields. */
function readRecord(reading: Reading, limit: i32): bool {
  const event = changetype<Event>(EVENT);
  next = reading.origin + reading.position;
  const length = varint();
  const end = next + length;
  if (length <= 0 || end > limit) return false;
  next++; // attributes
  while (next < end && byteAt(next) >= 0x80) next++; // timestamp
  next++;
  const offsetDelta = varint();
  if (offsetDelta < 0 || reading.baseOffset + offsetDelta < reading.firstOffset || skipSized(end) < -1) return false;
  const valueLength = skipSized(end);
  const valueEnd = next;
  if (valueLength <= 0 || valueLength > MAX_EVENT_BYTES || !headersAreOrdinary(end)) return false;
  const after = scanEvent(valueEnd - valueLength, valueEnd);
  if (after === UNUSUAL || skipSpace(after, valueEnd) !== valueEnd) return false;
  if (event.flagEnd > event.flagStart || !isNaN(event.issuedMs)) return false;
  if (homeOf(event.adStart, event.adEnd, reading.homePartitions) !== reading.partition) return false;

  const index = reading.events;
  store<f64>(OFFSET + 8 * index, reading.baseOffset + offsetDelta);
  store<i32>(VALUE_START + 4 * index, valueEnd - valueLength - reading.origin);
  store<i32>(VALUE_END + 4 * index, valueEnd - reading.origin);
  addEvent(reading, event, index);
  reading.position = end - reading.origin;
  return true;
}

function addEvent(reading: Reading, event: Event, index: i32): void {
  store<u8>(VERDICT + index, event.click);
  store<f64>(TIME_MS + 8 * index, event.timeMs);
  store<f64>(COST_MICROS + 8 * index, event.costMicros);
  store<i32>(AD_START + 4 * index, event.adStart - reading.origin);
  store<i32>(AD_END + 4 * index, event.adEnd - reading.origin);
  queueAd(event.adStart, event.adEnd, AD_HASH + 12 * index);

  let held: u8 = 0;
  if (reading.dedup && event.idStart !== ABSENT) {
    addFingerprint(reading, event.idStart, event.idEnd, IMPRESSION_KIND + event.click);
    held = HAS_ID;
  }
  if (reading.dedup && event.impressionStart !== ABSENT) {
    addFingerprint(reading, event.impressionStart, event.impressionEnd, CLICKED_IMPRESSION_KIND);
    held |= HAS_IMPRESSION;
  }
  store<u8>(IDS_HELD + index, held);
}

function addFingerprint(reading: Reading, start: i32, end: i32, kind: i32): void {
  queueId(start, end, kind, FINGERPRINTS + 4 * reading.fingerprintWords);
  reading.fingerprintWords += 3;
}
