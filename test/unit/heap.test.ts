import assert from 'node:assert/strict';
import { test } from 'node:test';
import { growthPercent } from '../../shared/runtime/heap.ts';

const MB = 1024 * 1024;

test('garbage stays within 512 MB and an eighth of the machine, or else a tenth of the process', () => {
  for (const machineMb of [512, 2048, 24_000, 200_000]) {
    for (let usedMb = 50; usedMb < machineMb; usedMb *= 1.3) {
      const garbageMb = (usedMb * growthPercent(usedMb * MB, machineMb * MB)) / 100;
      assert.ok(garbageMb <= Math.max(Math.min(512, machineMb / 8), usedMb / 9.99), `${usedMb} of ${machineMb} MB`);
    }
  }
});

test('a small process on a large machine may grow to several times its size', () => {
  assert.ok(growthPercent(150 * MB, 8192 * MB) >= 300);
});
