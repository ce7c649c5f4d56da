import assert from 'node:assert/strict';
import { test } from 'node:test';
import { growthPercent } from '../../shared/runtime/heap.ts';

const percentAt = (...megabytes) => growthPercent(...megabytes.map((each) => each * 1024 * 1024));

test('garbage stays within 512 MB and an eighth of the machine', () => {
  for (const machineMb of [512, 2048, 24_000, 200_000]) {
    for (let usedMb = 50; usedMb < machineMb; usedMb *= 1.3) {
      const garbageMb = (usedMb * (percentAt(usedMb, machineMb, 4096) ?? 0)) / 100;
      assert.ok(garbageMb <= Math.min(512, machineMb / 8), `${usedMb} of ${machineMb} MB`);
    }
  }
});

test('a small process may grow to several times its size', () => {
  assert.ok(percentAt(150, 8192, 4096) >= 300);
});

test('gigabytes of ids, or buffers near the limit of the heap, get no limit in common with the heap', () => {
  assert.deepEqual([percentAt(3000, 200_000, 4096), percentAt(260, 200_000, 320)], [undefined, undefined]);
});
