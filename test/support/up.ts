import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stopWithThisProcess } from '../../infra/embedded/part.ts';
import { CLI_FILE } from '../../infra/embedded/service.ts';
import { eventually } from '../../testing/index.ts';

export const SLOW_MS = 180_000;

/** This process's environment with no setting of adtally, and nothing of npm or of the test runner. */
export function plainEnvironment() {
  return Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(ADTALLY_(?!TEST_BUILD)|npm_|NODE_TEST)/.test(name)),
  );
}

/** Only its owner can enter it. */
export function temporaryDirectory(context) {
  const directory = mkdtempSync(join(tmpdir(), 'adtally-'));
  context.after(() => rmSync(directory, { recursive: true, force: true, maxRetries: 10 }));
  return directory;
}

/** Runs a command as a shell would: in a process group of its own, which Ctrl-C signals as a whole. */
export function launch([command, ...args], { cwd, env = {} } = {}) {
  const child = spawn(command, args, { cwd, env: { ...plainEnvironment(), ...env }, detached: true });
  if (child.pid) child.once('exit', stopWithThisProcess(child.pid, 'SIGTERM'));
  const run = { child, output: '', stdout: '' };
  child.stdout.on('data', (chunk) => (run.stdout += chunk));
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (run.output += chunk));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...run }));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  return Object.assign(run, {
    ended,
    ctrlC() {
      if (isRunning()) process.kill(-child.pid, 'SIGINT');
      return ended;
    },
    /** Fails as soon as the command has ended without saying it. */
    async says(pattern) {
      await eventually(() => assert.ok(pattern.test(run.output) || !isRunning(), run.output), SLOW_MS);
      if (!isRunning()) await ended;
      assert.match(run.output, pattern);
    },
  });
}

export function adtally(args, options) {
  return launch([process.execPath, CLI_FILE, ...args], options);
}

/** Gives standard output, and fails unless the exit code is 0. */
export async function succeed(command, options) {
  const { code, output, stdout } = await launch(command, options).ended;
  assert.equal(code, 0, `${command.join(' ')}\n${output}`);
  return stdout;
}

export function readStackFile(dataDir) {
  return JSON.parse(readFileSync(join(dataDir, 'stack.json'), 'utf8'));
}

export async function fetchJson(url, { body, key } = {}) {
  const headers = { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }) };
  const response = await fetch(url, { method: body ? 'POST' : 'GET', headers, body: body && JSON.stringify(body) });
  assert.ok(response.ok, `${url} answered ${response.status}: ${await response.clone().text()}`);
  return response.json();
}
