// npm run simulate:mutants [-- WORDS OF A BUG'S NAME]
// Plants each bug in a copy of the source, and requires the seeds of `npm test` to catch it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BUGS } from './bugs.ts';

const ROOT = join(import.meta.dirname, '../..');
const LIMIT_MS = 10 * 60_000;
/** A seed that fails this way says that the bug was planted badly, not that it was caught. */
const BROKEN = /is not defined|is not a function|before initialization/;

const words = process.argv.slice(2).join(' ');
const bugs = BUGS.filter(({ name }) => name.includes(words));
if (bugs.length === 0) throw new Error(`No bug in test/simulation/bugs.ts has "${words}" in its name.`);
const copy = mkdtempSync(join(tmpdir(), 'adtally-mutants-'));

function firstFailure(...args) {
  const options = { cwd: copy, encoding: 'utf8', timeout: LIMIT_MS };
  const { status, stderr, error } = spawnSync(process.execPath, ['test/simulation/run.ts', '--json', ...args], options);
  if (status === 0) return undefined;
  const [, seed, reason] = /^Seed (\d+) failed.*\n(.*)/m.exec(stderr) ?? [];
  if (!seed || BROKEN.test(reason)) throw new Error(`The simulation did not run: ${error?.message ?? stderr}`);
  return { seed, reason };
}

function plant({ name, file, edits }, source) {
  for (const [text, replacement] of edits) {
    const pieces = source.split(text);
    if (pieces.length !== 2)
      throw new Error(`"${name}" needs this once in ${file}, not ${pieces.length - 1} times: ${text}`);
    source = pieces.join(replacement);
  }
  return source;
}

try {
  for (const path of ['package.json', 'shared', 'services', 'test/simulation', 'test/support']) {
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  let caught = 0;
  for (const bug of bugs) {
    const path = join(copy, bug.file);
    const source = readFileSync(path, 'utf8');
    writeFileSync(path, plant(bug, source));
    const failure = firstFailure();
    writeFileSync(path, source);
    if (failure && firstFailure('--from', failure.seed, '--seeds', '1')) {
      throw new Error(`Seed ${failure.seed} fails with no bug planted. Mend that first.`);
    }
    if (failure) caught++;
    console.log(failure ? `caught by seed ${failure.seed}: ${bug.name}\n    ${failure.reason}` : `MISSED: ${bug.name}`);
  }
  console.log(`The simulation caught ${caught} of ${bugs.length} bugs.`);
  process.exitCode = caught === bugs.length ? 0 : 1;
} finally {
  rmSync(copy, { recursive: true });
}
