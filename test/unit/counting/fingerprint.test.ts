import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import fc from 'fast-check';
import { Fingerprinter } from '../../../shared/counting/fingerprint.ts';
import { viewOf } from '../../../shared/contracts/event/json-bytes.ts';
import { homeOfAd } from '../../../shared/contracts/home.ts';

const KEY = '33343d839f389f004fe6982339cf7a41';

/** Chaskey as its paper defines it, on 128-bit integers. */
function chaskey(keyHex, message) {
  const number = (bytes) => BigInt(`0x0${Buffer.from(bytes).reverse().toString('hex')}`);
  const double = (key) => BigInt.asUintN(128, key << 1n) ^ (key >> 127n ? 0x87n : 0n);
  const rotate = (word, bits) => (word << bits) | (word >>> (32 - bits));
  const words = (value) => [0n, 32n, 64n, 96n].map((shift) => Number(BigInt.asIntN(32, value >> shift)));
  const permute = (value) => {
    let [a, b, c, d] = words(value);
    for (let round = 0; round < 8; round++) {
      [a, c] = [(a + b) | 0, (c + d) | 0];
      [b, d, a] = [rotate(b, 5) ^ a, rotate(d, 8) ^ c, rotate(a, 16)];
      [a, c] = [(a + d) | 0, (c + b) | 0];
      [d, b, c] = [rotate(d, 13) ^ a, rotate(b, 7) ^ c, rotate(c, 16)];
    }
    return number(Int32Array.of(a, b, c, d).buffer);
  };
  let state = number(Buffer.from(keyHex, 'hex'));
  const wholeKey = double(state);
  for (; message.length > 16; message = message.slice(16)) state = permute(state ^ number(message.slice(0, 16)));
  const lastKey = message.length === 16 ? wholeKey : double(wholeKey);
  return words(permute(state ^ number(message.length === 16 ? message : [...message, 1]) ^ lastKey) ^ lastKey);
}

test('the plain Chaskey gives the published tag of the empty message', () => {
  assert.deepEqual(chaskey(KEY, []), [...Int32Array.of(0x792e8fe5, 0x75ce87aa, 0x2d1450b5, 0x1191970b)]);
});

test('a fingerprint is the Chaskey tag of the ad, the id and the kind, at every length', () => {
  const fingerprinter = new Fingerprinter(KEY);
  const bytes = Uint8Array.from({ length: 100 }, (_, index) => 255 - index * 7);
  const words = new Int32Array(3);
  for (let adLength = 1; adLength <= 34; adLength++) {
    for (let idLength = 1; idLength <= 34; idLength++) {
      fingerprinter.setAd(viewOf(bytes), 3, 3 + adLength);
      fingerprinter.write(viewOf(bytes), 50, 50 + idLength, 2, words, 0);
      const ad = [adLength, 0, 0, 0, ...bytes.subarray(3, 3 + adLength)];
      while (ad.length % 16 !== 0) ad.push(0);
      assert.deepEqual([...words], chaskey(KEY, [...ad, ...bytes.subarray(50, 50 + idLength), 2]).slice(0, 3));
    }
  }
});

test("an ad's home is where the Java-compatible partitioner of kafkajs puts its key", () => {
  const murmur2 = createRequire(import.meta.url)('kafkajs/src/producer/partitioners/default/murmur2.js');
  const sameHome = fc.property(fc.string({ unit: 'grapheme' }), fc.integer({ min: 1, max: 64 }), (adId, partitions) =>
    assert.equal(homeOfAd(adId, partitions), (murmur2(Buffer.from(adId)) & 0x7fffffff) % partitions),
  );
  fc.assert(sameHome, { seed: 1, numRuns: 500 });
});
