import assert from 'node:assert/strict';
import { appendFileSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { followLog } from '../../../infra/embedded/log-follower.ts';
import { Part } from '../../../infra/embedded/part.ts';
import { markOf } from '../../../infra/embedded/process-mark.ts';
import { eventually } from '../../../testing/eventually.ts';
import { launch, temporaryDirectory } from '../../support/up.ts';

function shell(t, script) {
  const logFile = join(temporaryDirectory(t), 'part.log');
  const isReady = (self) => self.logs().includes('ready');
  const part = new Part({ name: 'part', command: '/bin/sh', args: ['-c', script], logFile, isReady });
  t.after(() => part.stop());
  return part;
}

test('a part that ends before it is ready fails with its last words', async (t) => {
  const part = shell(t, `echo '{"level":"fatal","msg":"The disk is full."}'; exit 3`);
  await assert.rejects(part.start(), /part stopped with exit code 3 before it was ready.*\n {2}The disk is full\.$/);
});

test('a part whose log was deleted with its folder has no last words', async (t) => {
  const part = shell(t, 'echo ready; exec sleep 300');
  await part.start();
  rmSync(dirname(part.program.logFile), { recursive: true });
  assert.equal(part.lastWords(), '');
});

test('a part does not outlive its owner, even one that is killed', async (t) => {
  const program = { name: 'part', command: 'sleep', args: ['300'], logFile: join(temporaryDirectory(t), 'part.log') };
  const script = `const { Part } = await import(${JSON.stringify(import.meta.resolve('../../../infra/embedded/part.ts'))});
    const part = new Part(${JSON.stringify(program)});
    part.spawn();
    console.log(String(part.pid));`;
  const owner = launch([process.execPath, '--eval', script]);
  await owner.says(/^\d+\n/);
  assert.ok(markOf(Number(owner.stdout)));
  owner.child.kill('SIGKILL');
  await eventually(() => assert.equal(markOf(Number(owner.stdout)), undefined));
});

test('warnings are shown once and without escape codes, and a long log is cut', async (t) => {
  const part = shell(t, 'echo ready; exec sleep 300');
  await part.start();
  const shown = [];
  followLog(part, t.signal, (line) => shown.push(line));
  const { logFile } = part.program;
  const line = (level, msg) => `${JSON.stringify({ level, msg })}\n`;
  appendFileSync(logFile, line('info', 'x'.repeat(21 * 2 ** 20)) + line('warn', 'An ad \x1b[2J').repeat(3));
  await eventually(() => assert.equal(statSync(logFile).size, 0));
  assert.deepEqual(shown, ['part: An ad ?[2J']);
  assert.ok(statSync(`${logFile}.1`).size > 21 * 2 ** 20);
});
