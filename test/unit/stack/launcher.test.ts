import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { markOf } from '../../../infra/embedded/process-mark.ts';
import { eventually } from '../../../testing/eventually.ts';
import { launch, succeed, temporaryDirectory } from '../../support/up.ts';

/** A script that relaunches itself as bin/adtally.js does, and then runs the code. */
function command(t, code) {
  const file = join(temporaryDirectory(t), 'script.mjs');
  const source = `import { dieWithLauncher, relaunch } from '${import.meta.resolve('../../../bin/relaunch.js')}';
    if (!process.env.NODE_LAUNCHER_FD) relaunch(import.meta.url);
    else { dieWithLauncher(); ${code} }`;
  writeFileSync(file, source);
  return [process.execPath, file];
}

const WAIT = 'console.log(String(process.pid)); setInterval(() => {}, 1000);';

test('arguments, input and the exit code pass through the launcher', async (t) => {
  const code = `const { readFileSync } = await import('node:fs');
    console.log(process.argv[2], readFileSync(0, 'utf8'), readFileSync(process.argv[3], 'utf8')); process.exitCode = 7;`;
  const script = 'printf in | "$@" "a b" /dev/fd/7 7< <(printf file); echo $?';
  assert.equal(await succeed(['bash', '-c', script, 'bash', ...command(t, code)]), 'a b in file\n7\n');
});

test('a signal reaches the program, which may take its time', async (t) => {
  const run = launch(command(t, `process.on('SIGTERM', () => setTimeout(() => process.exit(5), 50)); ${WAIT}`));
  await run.says(/\d\n/);
  run.child.kill('SIGTERM');
  assert.equal((await run.ended).code, 5);
});

test('the launcher dies of the signal that ends the program', async (t) => {
  const run = launch(command(t, WAIT));
  await run.says(/\d\n/);
  assert.equal((await run.ctrlC()).signal, 'SIGINT');
});

test('a SIGKILL of the launcher ends the program', async (t) => {
  const run = launch(command(t, WAIT));
  await run.says(/\d\n/);
  run.child.kill('SIGKILL');
  await eventually(() => assert.equal(markOf(Number(run.stdout)), undefined));
});
