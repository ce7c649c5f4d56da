import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const zlib = () => process.getBuiltinModule('node:zlib');

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;
const LZ4_MAGIC = 0x184d2204;
const LZ4_MAX_RATIO = 255;

/** Smaller sections gain too little. */
const MIN_COMPRESSED_BYTES = 1024;
const SAMPLE_BYTES = 4096;
const WORTHWHILE_RATIO = 0.85;

export type Compression = 'none' | 'gzip' | 'lz4' | 'zstd';

/** Each at its quickest level, with Kafka's number for it. */
const COMPRESSORS = {
  gzip: { codec: 1, run: (bytes: Buffer) => zlib().gzipSync(bytes, { level: 1 }) },
  lz4: {
    codec: 3,
    run: (bytes: Buffer) => (require('lz4-napi') as typeof import('lz4-napi')).compressFrameSync(bytes),
  },
  zstd: {
    codec: 4,
    run: (bytes: Buffer) =>
      zlib().zstdCompressSync(bytes, { params: { [zlib().constants.ZSTD_c_compressionLevel]: 1 } }),
  },
};

/** Undefined where it does not pay. A sample goes first, since fingerprints are random and most of all that we write. */
export function compress(compression: Compression, plain: Buffer): { codec: number; bytes: Buffer } | undefined {
  if (compression === 'none' || plain.length < MIN_COMPRESSED_BYTES) return undefined;
  const { codec, run } = COMPRESSORS[compression];
  const sample = plain.subarray(plain.length >> 1).subarray(0, SAMPLE_BYTES);
  if (plain.length > 4 * SAMPLE_BYTES && run(sample).length > WORTHWHILE_RATIO * sample.length) return undefined;
  const bytes = run(plain);
  return bytes.length < plain.length ? { codec, bytes } : undefined;
}

/** Thrown before the memory is taken. */
export class TooLargeError extends Error {}

/**
 * By Kafka's codec numbers. Each library is loaded when its first batch is met. zlib's chunks are best left small: the
 * last of each call is freed only by a full collection, and 64 MB of them bring one on.
 */
const CODECS: Record<number, (bytes: Buffer, limitBytes: number) => Buffer> = {
  1: (bytes, limitBytes) => zlib().gunzipSync(bytes, { maxOutputLength: limitBytes }),
  2: unsnappy,
  3: unlz4,
  4: (bytes, limitBytes) => zlib().zstdDecompressSync(bytes, { maxOutputLength: limitBytes }),
};

/** Throws `TooLargeError` past the limit, and any other error for bytes that the codec did not write. */
export function decompress(codec: number, bytes: Buffer, limitBytes: number): Buffer {
  const run = CODECS[codec];
  if (!run) throw new Error(`codec ${codec} is unknown`);
  let plain;
  try {
    plain = run(bytes, limitBytes);
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? new TooLargeError() : error;
  }
  if (plain.length > limitBytes) throw new TooLargeError();
  return plain;
}

/** Java writes a header and then blocks with their sizes; librdkafka writes one bare block. */
function unsnappy(bytes: Buffer, limitBytes: number): Buffer {
  const blocks = XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length)) ? xerialBlocks(bytes) : [bytes];
  if (blocks.reduce((sum, block) => sum + snappyLength(block), 0) > limitBytes) throw new TooLargeError();
  const { uncompressSync } = require('snappy') as typeof import('snappy');
  const parts = blocks.map((block) => uncompressSync(block, { asBuffer: true }) as Buffer);
  return parts.length === 1 ? parts[0]! : Buffer.concat(parts);
}

function xerialBlocks(bytes: Buffer): Buffer[] {
  const blocks = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32BE(at);
    if (end > bytes.length) throw new Error('a snappy block is cut short');
    blocks.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return blocks;
}

/** A block starts with its plain length, as a varint. */
function snappyLength(block: Buffer): number {
  let length = 0;
  for (let at = 0; at < 5; at++) {
    const byte = block.readUInt8(at);
    length += (byte & 0x7f) * 2 ** (7 * at);
    if (byte < 0x80) return length;
  }
  throw new Error('a snappy block has no length');
}

/** The library takes no limit, so the frame's blocks are first walked for the most that they can hold. */
function unlz4(bytes: Buffer, limitBytes: number): Buffer {
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC) throw new Error('it is no lz4 frame');
  const flags = bytes.readUInt8(4);
  const fullBlockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7));
  const [blockChecksumBytes, contentSizeBytes] = [flags & 0x10 ? 4 : 0, flags & 0x08 ? 8 : 0];
  const [contentChecksumBytes, dictionaryIdBytes] = [flags & 0x04 ? 4 : 0, flags & 0x01 ? 4 : 0];
  let at = 7 + contentSizeBytes + dictionaryIdBytes;
  let mostBytes = 0;
  for (let word; (word = bytes.readUInt32LE(at)) !== 0;) {
    // Only the last block is short of full, so judging by those before it refuses nothing within the limit.
    if (mostBytes > limitBytes) throw new TooLargeError();
    const size = word & 0x7fffffff;
    mostBytes += word === size ? Math.min(fullBlockBytes, size * LZ4_MAX_RATIO) : size;
    at += 4 + size + blockChecksumBytes;
  }
  if (at + 4 + contentChecksumBytes !== bytes.length) throw new Error('the lz4 frame does not end with the batch');
  return (require('lz4-napi') as typeof import('lz4-napi')).decompressFrameSync(bytes);
}
