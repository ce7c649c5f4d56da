import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { freePort, LOOPBACK, requirePort } from '../../../infra/embedded/ports.ts';

test('a chosen port is free to listen on, and no other process can choose it meanwhile', async () => {
  const port = await freePort();
  assert.equal(await requirePort(port, LOOPBACK, 'the test'), port);
  const script = `
    import { claimPort } from ${JSON.stringify(import.meta.resolve('../../../infra/embedded/ports.ts'))};
    console.log(String(await claimPort(${port})));`;
  assert.equal(execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }), 'false\n');
});
