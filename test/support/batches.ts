function varint(value) {
  const bytes = [];
  let zigzag = value < 0 ? -2 * value - 1 : 2 * value;
  for (; zigzag >= 0x80; zigzag >>>= 7) bytes.push((zigzag & 0x7f) | 0x80);
  return Buffer.from([...bytes, zigzag]);
}

function sized(value) {
  if (value === null || value === undefined) return varint(-1);
  return Buffer.concat([varint(Buffer.byteLength(value)), Buffer.from(value)]);
}

/** A `RecordBatch` as a reader would give it for these records, appended at one time. */
export function batchOf(baseOffset, appendTimeMs, records) {
  const encoded = records.map(({ key, value, headers = {} }, index) => {
    const pairs = Object.entries(headers);
    const body = [
      Buffer.of(0, 0),
      varint(index),
      sized(key),
      sized(value),
      varint(pairs.length),
      ...pairs.flat().map(sized),
    ];
    return sized(Buffer.concat(body));
  });
  return {
    baseOffset,
    firstOffset: baseOffset,
    lastOffset: baseOffset + records.length - 1,
    appendTimeMs,
    createTimeBaseMs: undefined,
    recordCount: records.length,
    records: Buffer.concat(encoded),
  };
}
