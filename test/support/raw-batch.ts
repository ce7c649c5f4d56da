import { batchOf } from './batches.ts';

/** Bit by bit from the polynomial, so that it shares nothing with the library that the product uses. */
function crc32c(bytes) {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

/** Gives a batch the length and checksum that its bytes call for. */
export function seal(batch) {
  batch.writeInt32BE(batch.length - 12, 8);
  batch.writeUInt32BE(crc32c(batch.subarray(21)), 17);
  return batch;
}

/** A record batch as a broker stores it. With a producer it is transactional; `span` is how many offsets it covers. */
export function rawBatch({ baseOffset = 0, records = [], span = records.length, producer, control, codec = 0, pack }) {
  const header = Buffer.alloc(61);
  header.writeBigInt64BE(BigInt(baseOffset));
  header[16] = 2;
  header.writeInt16BE(codec | 0x08 | (producer === undefined ? 0 : 0x10) | (control ? 0x20 : 0), 21);
  header.writeInt32BE(span - 1, 23);
  header.writeBigInt64BE(1_700_000_000_000n, 35);
  header.writeBigInt64BE(producer ?? -1n, 43);
  header.writeInt32BE(records.length, 57);
  const section = batchOf(0, 0, records).records;
  return seal(Buffer.concat([header, pack ? pack(section) : section]));
}

export function rawMarker(baseOffset, producer, committed) {
  const records = [{ key: Buffer.of(0, 0, 0, committed ? 1 : 0), value: Buffer.alloc(6) }];
  return rawBatch({ baseOffset, records, producer, control: true });
}
