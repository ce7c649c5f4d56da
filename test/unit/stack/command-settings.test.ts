import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { adtally, temporaryDirectory } from '../../support/up.ts';

test("a command's own variable wins over the stack's, whichever of them is read from a file", async (t) => {
  const cwd = temporaryDirectory(t);
  writeFileSync(join(cwd, 'twice.jsonl'), '{"event_id":"e-1","type":"click","ad_id":"A42"}\n'.repeat(2));
  for (const value of ['on', 'off']) writeFileSync(join(cwd, value), value);
  for (const [settings, env, clicks] of [
    [{ ADTALLY_DEDUP_FILE: 'off' }, {}, 2],
    [{ ADTALLY_DEDUP_FILE: 'off' }, { ADTALLY_DEDUP: 'on' }, 1],
    [{ ADTALLY_DEDUP: 'off' }, { ADTALLY_DEDUP_FILE: 'on' }, 1],
  ]) {
    writeFileSync(join(cwd, 'stack.json'), JSON.stringify({ settings, pids: {} }));
    const args = ['import', 'twice.jsonl', '--dry-run', '--data-dir', '.'];
    const { code, output, stdout } = await adtally(args, { cwd, env }).ended;
    assert.equal(code, 0, output);
    assert.equal(JSON.parse(stdout).totals.clicks, clicks);
  }
});

test('up refuses a bad ADTALLY_PORT in one line that names it', async (t) => {
  for (const port of ['http', '65530']) {
    const { code, output } = await adtally(['up'], { cwd: temporaryDirectory(t), env: { ADTALLY_PORT: port } }).ended;
    assert.equal(code, 1);
    assert.match(output, /^ADTALLY_PORT must be .*\n$/);
  }
});
