// The twin of `Fingerprinter` in shared/counting/fingerprint.ts, which gives the recipe. Ads and ids are queued, and
// worked out together.

import { absorbAll, Message, MESSAGE_BYTES } from './chaskey';

/** Enough for cache misses to overlap, and few enough that the slots they load stay in the first-level cache. */
export const CHUNK_EVENTS = 128;
/** Of an ad or an id of `MAX_ID_BYTES`, with its length or its kind. */
const MOST_BLOCKS = 17;

/** The key, then the final keys for a whole block and for a padded one. The host writes them. */
export const KEYS = <i32>memory.data(3 * 16, 16);
const ADS = <i32>memory.data((CHUNK_EVENTS + 3) * MESSAGE_BYTES, 16);
const IDS = <i32>memory.data((2 * CHUNK_EVENTS + 3) * MESSAGE_BYTES, 16);
const BLOCKS = <i32>memory.data((3 * CHUNK_EVENTS + 1) * MOST_BLOCKS * 16, 16);

let adsEnd = ADS;
let idsEnd = IDS;
let blocksEnd = BLOCKS;

export function queueAd(start: i32, end: i32, target: i32): void {
  const ad = changetype<Message>(adsEnd);
  adsEnd += MESSAGE_BYTES;
  ad.state = v128.load(KEYS);
  ad.blocks = blocksEnd;
  ad.blockCount = (end - start + 4 + 15) >> 4;
  ad.target = target;
  addBlock(firstBytes(i32x4.replace_lane(v128.load(start - 4), 0, end - start), end - start + 4));
  for (let at = start + 12; at < end; at += 16) addBlock(firstBytes(v128.load(at), end - at));
}

/** An id of the ad that was queued last. */
export function queueId(at: i32, end: i32, kind: i32, target: i32): void {
  const id = changetype<Message>(idsEnd);
  idsEnd += MESSAGE_BYTES;
  id.ad = changetype<Message>(adsEnd - MESSAGE_BYTES);
  id.blocks = blocksEnd;
  id.blockCount = ((end - at) >> 4) + 1;
  id.target = target;
  for (; at + 16 <= end; at += 16) addBlock(v128.load(at));
  const left = end - at;
  const ending = i8x16.swizzle(i32x4(kind | 0x100, 0, 0, 0), i8x16.sub(lanes(), i8x16.splat(<i8>left)));
  id.finalKey = v128.load(left === 15 ? KEYS + 16 : KEYS + 32);
  addBlock(v128.xor(v128.or(firstBytes(v128.load(at), left), ending), id.finalKey));
}

/** Writes the hash of each queued ad and the fingerprint of each queued id to its target. */
export function writeQueued(): void {
  absorbAll(ADS, adsEnd);
  for (let at = ADS; at < adsEnd; at += MESSAGE_BYTES) {
    const ad = changetype<Message>(at);
    write(ad.target, ad.state);
  }
  for (let at = IDS; at < idsEnd; at += MESSAGE_BYTES) changetype<Message>(at).state = changetype<Message>(at).ad.state;
  absorbAll(IDS, idsEnd);
  for (let at = IDS; at < idsEnd; at += MESSAGE_BYTES) {
    const id = changetype<Message>(at);
    write(id.target, v128.xor(id.state, id.finalKey));
  }
  adsEnd = ADS;
  idsEnd = IDS;
  blocksEnd = BLOCKS;
}

function addBlock(block: v128): void {
  v128.store(blocksEnd, block);
  blocksEnd += 16;
}

function write(target: i32, words: v128): void {
  store<i64>(target, i64x2.extract_lane(words, 0));
  store<i32>(target + 8, i32x4.extract_lane(words, 2));
}

function lanes(): v128 {
  return i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

/** With zeros in place of the rest. */
function firstBytes(bytes: v128, count: i32): v128 {
  return v128.and(bytes, i8x16.lt_s(lanes(), i8x16.splat(<i8>min(count, 16))));
}
