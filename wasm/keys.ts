import { byteAt, QUOTE, skipPlain, skipSpace } from './bytes';

/** 16 bytes for each length, where the host writes the name of the field that has it. */
export const NAMES = <i32>memory.data(16 * 16, 16);
/** Any other field is known by the length of its name. */
export const OTHER = 0;

/** What leads up to a value of a flat JSON object: the brace or comma, the key and the colon. */
@unmanaged
export class Lead {
  bytes: v128;
  /** A bit for each of `bytes` that belongs to it. None if it is longer than they are. */
  mask: i32;
  length: i32;
  field: i32;
}

const POSITIONS = 32;
const LEAD_BYTES = 32;
const LEADS = <i32>memory.data(POSITIONS * LEAD_BYTES, 16);

/** Events from one sender are spelt alike, so the last lead at each position is tried first. Null if it is not plain. */
export function readLead(at: i32, end: i32, position: i32): Lead | null {
  const lead = changetype<Lead>(LEADS + LEAD_BYTES * min(position, POSITIONS - 1));
  const differing = i8x16.bitmask(i8x16.ne(v128.load(at), lead.bytes));
  if (lead.mask !== 0 && (differing & lead.mask) === 0) return lead;

  const opening = skipSpace(at, end);
  const keyStart = skipSpace(opening + 1, end) + 1;
  const keyEnd = skipPlain(keyStart, end);
  if (keyEnd >= end || byteAt(keyStart - 1) !== QUOTE || byteAt(keyEnd) !== QUOTE) return null;
  const colon = skipSpace(keyEnd + 1, end);
  if (byteAt(opening) !== (position === 0 ? 0x7b : 0x2c) || byteAt(colon) !== 0x3a) return null;
  lead.bytes = v128.load(at);
  lead.length = colon + 1 - at;
  lead.mask = lead.length <= 16 ? (1 << lead.length) - 1 : 0;
  lead.field = fieldOf(keyStart, keyEnd - keyStart);
  return lead;
}

function fieldOf(start: i32, length: i32): i32 {
  if (length >= 16) return OTHER;
  const differing = i8x16.bitmask(i8x16.ne(v128.load(start), v128.load(NAMES + 16 * length)));
  return (differing & ((1 << length) - 1)) === 0 ? length : OTHER;
}
