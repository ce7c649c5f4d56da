import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { Sorter } from '../../../services/auditor/sorter.ts';

async function sorted(lines, runCharacters) {
  using sorter = new Sorter(runCharacters);
  for (const line of lines) sorter.add(line);
  const visited = [];
  await sorter.drain((line) => visited.push(line));
  return visited;
}

function useTemporaryDirectory(t, directory) {
  const { TMPDIR } = process.env;
  process.env.TMPDIR = directory;
  t.after(() => (TMPDIR === undefined ? delete process.env.TMPDIR : (process.env.TMPDIR = TMPDIR)));
}

test('lines come out in order, however often they were spilt', async () => {
  const line = fc.string({ unit: fc.constantFrom('a', 'b', '\t', 'é', '\uFEFF', '😀') });
  const inOrder = fc.asyncProperty(
    fc.array(line, { size: 'medium' }),
    fc.integer({ min: 1, max: 200 }),
    async (lines, limit) => assert.deepEqual(await sorted(lines, limit), lines.toSorted()),
  );
  await fc.assert(inOrder, { seed: 1, numRuns: 60 });
});

test('hundreds of runs are merged on the way, and a character may span two reads', async () => {
  const lines = Array.from({ length: 3000 }, (_, index) => `${(index * 7919) % 1000}${'€'.repeat(40)}`);
  assert.deepEqual(await sorted(lines, 200), lines.toSorted());
});

test('no temporary file ever has a name for long', (t) => {
  const directory = mkdtempSync(join(tmpdir(), 'adtally-sorter-'));
  useTemporaryDirectory(t, directory);
  using sorter = new Sorter(1);
  sorter.add('spilt');
  assert.deepEqual(readdirSync(directory), []);
  rmdirSync(directory);
});

test('a directory that cannot be written is named, with the remedy', (t) => {
  useTemporaryDirectory(t, join(tmpdir(), 'adtally-no-such-directory'));
  assert.throws(() => new Sorter(1).add('spilt'), /cannot write to .*adtally-no-such-directory.*TMPDIR/);
});
