// Chaskey's permutation for four messages at once, one in each lane of a vector.

/** Some blocks of 16 bytes, and the state that takes them in. */
@unmanaged
export class Message {
  state: v128;
  blocks: i32;
  blockCount: i32;
  /** Where the first three words of the result go. */
  target: i32;
  /** For an id: the message of its ad, and the final key. */
  ad: Message;
  finalKey: v128;
}

export const MESSAGE_BYTES = <i32>offsetof<Message>();

/** Takes every block of the messages into their states. There must be room for three more messages after them. */
export function absorbAll(from: i32, to: i32): void {
  for (let spare = 0; spare < 3; spare++) changetype<Message>(to + spare * MESSAGE_BYTES).blockCount = 0;
  // Block by block, not message by message, so that the processor can overlap one step with the next.
  for (let block = 0, more = true; more; block++) {
    more = false;
    for (let at = from; at < to; at += 4 * MESSAGE_BYTES) {
      const one = changetype<Message>(at);
      const two = changetype<Message>(at + MESSAGE_BYTES);
      const three = changetype<Message>(at + 2 * MESSAGE_BYTES);
      const four = changetype<Message>(at + 3 * MESSAGE_BYTES);
      const most = max(max(one.blockCount, two.blockCount), max(three.blockCount, four.blockCount));
      if (block < most) absorb(one, two, three, four, block);
      if (block + 1 < most) more = true;
    }
  }
}

function absorb(one: Message, two: Message, three: Message, four: Message, block: i32): void {
  let low = lowWords(mixed(one, block), mixed(two, block));
  let high = highWords(mixed(one, block), mixed(two, block));
  let otherLow = lowWords(mixed(three, block), mixed(four, block));
  let otherHigh = highWords(mixed(three, block), mixed(four, block));
  let a = lowHalves(low, otherLow);
  let b = highHalves(low, otherLow);
  let c = lowHalves(high, otherHigh);
  let d = highHalves(high, otherHigh);
  for (let round = 0; round < 8; round++) {
    a = i32x4.add(a, b);
    c = i32x4.add(c, d);
    b = v128.xor(rotated(b, 5), a);
    d = v128.xor(rotated(d, 8), c);
    a = i32x4.add(rotated(a, 16), d);
    c = i32x4.add(c, b);
    d = v128.xor(rotated(d, 13), a);
    b = v128.xor(rotated(b, 7), c);
    c = rotated(c, 16);
  }
  low = lowWords(a, b);
  high = highWords(a, b);
  otherLow = lowWords(c, d);
  otherHigh = highWords(c, d);
  if (block < one.blockCount) one.state = lowHalves(low, otherLow);
  if (block < two.blockCount) two.state = highHalves(low, otherLow);
  if (block < three.blockCount) three.state = lowHalves(high, otherHigh);
  if (block < four.blockCount) four.state = highHalves(high, otherHigh);
}

/** Past a message's last block this reads what follows it, and the result is not kept. */
function mixed(message: Message, block: i32): v128 {
  return v128.xor(message.state, v128.load(message.blocks + 16 * block));
}

function rotated(words: v128, bits: i32): v128 {
  return v128.or(i32x4.shl(words, bits), i32x4.shr_u(words, 32 - bits));
}

function lowWords(one: v128, other: v128): v128 {
  return v128.shuffle<i32>(one, other, 0, 4, 1, 5);
}

function highWords(one: v128, other: v128): v128 {
  return v128.shuffle<i32>(one, other, 2, 6, 3, 7);
}

function lowHalves(one: v128, other: v128): v128 {
  return v128.shuffle<i32>(one, other, 0, 1, 4, 5);
}

function highHalves(one: v128, other: v128): v128 {
  return v128.shuffle<i32>(one, other, 2, 3, 6, 7);
}
