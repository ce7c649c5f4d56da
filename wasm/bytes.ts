// A position is an address in this module's memory. Up to 64 bytes past an end may be looked at.

export const QUOTE = 0x22;

export function byteAt(at: i32): i32 {
  return load<u8>(at);
}

export function isDigit(byte: i32): bool {
  return <u32>(byte - 0x30) <= 9;
}

export function skipSpace(at: i32, end: i32): i32 {
  if (byteAt(at) > 0x20) return at;
  for (let byte = byteAt(at); at < end; byte = byteAt(++at)) {
    if (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09) break;
  }
  return at;
}

/** Stops at the first quote, backslash or byte that is not printable ASCII, or at or after the end. */
export function skipPlain(at: i32, end: i32): i32 {
  do {
    const bytes = v128.load(at);
    const unprintable = i8x16.lt_s(i8x16.add(bytes, i8x16.splat(1)), i8x16.splat(0x21));
    const special = v128.or(i8x16.eq(bytes, i8x16.splat(0x22)), i8x16.eq(bytes, i8x16.splat(0x5c)));
    const hits = i8x16.bitmask(v128.or(unprintable, special));
    if (hits !== 0) return at + ctz(hits);
    at += 16;
  } while (at < end);
  return at;
}

/** Digits with no sign and no leading zero. Gives the start if there are none. */
export function skipInteger(at: i32, end: i32): i32 {
  if (byteAt(at) === 0x30) return at + 1;
  while (at < end && isDigit(byteAt(at))) at++;
  return at;
}

/** NaN unless the bytes are at most 15 digits, which a float holds exactly. */
export function integerOf(at: i32, end: i32): f64 {
  if (end - at > 15) return NaN;
  let value: i64 = 0;
  for (; at < end; at++) {
    if (!isDigit(byteAt(at))) return NaN;
    value = value * 10 + (byteAt(at) - 0x30);
  }
  return <f64>value;
}
