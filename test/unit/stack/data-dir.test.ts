import assert from 'node:assert/strict';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { DataDir } from '../../../infra/embedded/data-dir.ts';
import { markOf } from '../../../infra/embedded/process-mark.ts';
import { launch, temporaryDirectory } from '../../support/up.ts';

const claim = (path) => DataDir.claim(path, () => undefined);

test('a data directory of version 1 opens with its password', async (t) => {
  const path = temporaryDirectory(t);
  cpSync(new URL('../../fixtures/v1/embedded', import.meta.url), path, { recursive: true });
  const expected = { version: 1, password: '00112233445566778899aabbccddeeff0011', demo: false };
  assert.deepEqual((await claim(path)).identity(true), expected);
});

test('a directory of a newer release, or one that lost its password, is refused', async (t) => {
  const dataDir = await claim(temporaryDirectory(t));
  mkdirSync(join(dataDir.path, 'postgres', 'data'), { recursive: true });
  assert.throws(() => dataDir.identity(false), /embedded\.json is missing/);
  writeFileSync(join(dataDir.path, 'embedded.json'), '{"vers');
  assert.throws(() => dataDir.identity(false), /embedded\.json is damaged/);
  writeFileSync(join(dataDir.path, 'embedded.json'), '{"version":2}');
  assert.throws(() => dataDir.identity(false), { code: 'newer_format' });
  await assert.rejects(claim(join(dataDir.path, 'embedded.json')), { code: 'bad_data_dir' });
});

test('a directory that was deleted and claimed anew is gone for its first owner, who leaves it alone', async (t) => {
  const path = join(temporaryDirectory(t), 'data');
  const first = await claim(path);
  first.identity(false);
  assert.equal(first.gone, false);
  rmSync(path, { recursive: true });
  const second = await claim(path);
  second.identity(false);
  assert.deepEqual([first.gone, second.gone], [true, false]);
  first.release();
  await assert.rejects(claim(path), { code: 'data_dir_in_use' });
});

test('of several claims at once, one wins', async (t) => {
  const path = temporaryDirectory(t);
  const outcomes = await Promise.allSettled([claim(path), claim(path), claim(path)]);
  assert.deepEqual(outcomes.map(({ reason }) => reason?.code).sort(), [
    'data_dir_in_use',
    'data_dir_in_use',
    undefined,
  ]);
});

test("a dead owner's parts are ended, and a process that only has the id of one is left alone", async (t) => {
  const path = temporaryDirectory(t);
  const [orphan, stranger] = [launch(['sleep', '300']), launch(['sleep', '300'])];
  t.after(() => stranger.ctrlC());
  const gone = { pid: stranger.child.pid, started: 'before the last boot' };
  writeFileSync(join(path, 'owner.json'), JSON.stringify({ ...gone, parts: [markOf(orphan.child.pid), gone] }));
  await claim(path);
  assert.equal((await orphan.ended).signal, 'SIGINT');
  assert.ok(markOf(stranger.child.pid));
});
