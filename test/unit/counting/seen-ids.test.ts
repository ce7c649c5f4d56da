import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { test } from 'node:test';
import { SeenIds } from '../../../shared/counting/seen-ids.ts';

const START = 400 * 2 ** 32 - 5000;
const fingerprint = (id) => new Int32Array(Uint8Array.from(hash('md5', String(id), 'buffer')).buffer);

test('through growth, sweeps, changes of retention and restores, an id is known exactly while a plain map knows it', () => {
  let seen = new SeenIds(0, -1, 0);
  const lastSeen = new Map();
  let log = [];
  let horizon = -1;
  for (let step = 0; step < 60; step++) {
    const now = START + step * 200;
    const retention = step < 30 ? 1000 : 3000;
    horizon = Math.max(horizon, now - retention);
    seen.advance(now, retention);
    for (let index = 0; index < (step === 20 ? 60_000 : 3000); index++) {
      const id = (fingerprint(`${step}/${index}`)[0] >>> 0) % 150_000;
      const [known, add] = [lastSeen.get(id) > horizon, index % 5 !== 0];
      if (seen.see(fingerprint(id), 0, add) !== known) assert.fail(`id ${id} at step ${step}`);
      if (known || add) lastSeen.set(id, now);
    }
    const { parts, base } = seen.drain(step);
    log = [...log, ...parts.map((part) => ({ part, step }))].filter((entry) => entry.step >= base);
    if (step % 11 === 10) {
      seen = new SeenIds(now, horizon, seen.table.size);
      for (const entry of log) seen.restore(entry.part, entry.step);
    }
  }
  assert.equal(log[0].step, 45, 'the base is the oldest checkpoint with a live id');
});

test('fingerprints that differ in any one bit are different ids', () => {
  const seen = new SeenIds(START, -1, 0);
  assert.equal(seen.see(new Int32Array(3), 0, true), false);
  for (let bit = 0; bit < 96; bit++) {
    const words = new Int32Array(3);
    words[bit >> 5] = 1 << (bit % 32);
    assert.deepEqual([seen.see(words, 0, true), seen.see(words, 0, true)], [false, true]);
  }
});

test('the memory of expired ids is given back although no more arrive', () => {
  const seen = new SeenIds(START, -1, 0);
  const emptyBytes = seen.table.bytes;
  for (let id = 0; id < 100_000; id++) seen.see(fingerprint(id), 0, true);
  assert.ok(seen.table.bytes > 4 * emptyBytes);
  for (let now = START; now <= START + 100_000; now += 5000) seen.advance(now, 60_000);
  assert.equal(seen.table.size, 0);
  assert.ok(seen.table.bytes <= emptyBytes);
});

test('while as many ids expire as arrive, each live one is found, and memory stays level', () => {
  const [STEP_IDS, LIVE_STEPS] = [2500, 40];
  const seen = new SeenIds(START, -1, 0);
  const ids = Array.from({ length: 3 * LIVE_STEPS * STEP_IDS }, (_, id) => fingerprint(id));
  for (let step = 0; step < 3 * LIVE_STEPS; step++) {
    seen.advance(START + step, LIVE_STEPS);
    for (let index = 0; index < STEP_IDS; index++) seen.see(ids[step * STEP_IDS + index], 0, true);
  }
  const firstLive = 2 * LIVE_STEPS * STEP_IDS;
  assert.equal(
    ids.findIndex((words, id) => seen.see(words, 0, false) !== id >= firstLive),
    -1,
  );
  assert.ok(seen.table.bytes < 30 * LIVE_STEPS * STEP_IDS, `${seen.table.bytes} bytes`);
});

test('a malformed list of ids is refused', () => {
  const seen = new SeenIds(START, -1, 0);
  seen.see(fingerprint(1), 0, true);
  const [part] = seen.drain(0).parts;
  assert.throws(() => seen.restore(part.subarray(0, 20), 0), /malformed/);
  assert.throws(() => seen.restore(part.subarray(0, 21), 0), /wrong length/);
});
