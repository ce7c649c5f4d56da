import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { eventually } from '../../testing/index.ts';
import { queryPostgres } from '../../testing/sql.ts';
import { temporaryDirectory } from '../support/up.ts';

test('Postgres starts after a crash, though its old process id now names another process', async (t) => {
  const options = { dataDir: temporaryDirectory(t), password: 'p@ss', durable: false };
  const crashed = await startPostgres(options);
  await queryPostgres(crashed.address, 'CREATE TABLE kept AS SELECT 7 AS n');
  await crashed.parts[0].kill('SIGKILL');

  const stranger = spawn('sleep', ['300'], crashed.parts[0].program.user);
  t.after(() => stranger.kill());
  const file = join(options.dataDir, 'postgres/data/postmaster.pid');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/^\d+/, stranger.pid));
  // The children of the old server take a moment to notice its death.
  const engine = await eventually(() => startPostgres(options));
  try {
    assert.deepEqual(await queryPostgres(engine.address, 'SELECT n FROM kept'), [{ n: 7 }]);
  } finally {
    await engine.stop();
  }
});
