// npm test [-- [--build] [--containers] [--postgres=FOLDER OF ITS PROGRAMS] [OPTIONS OF NODE'S RUNNER] [FILE | FOLDER]...]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { globSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { AdtallyError } from '../shared/runtime/errors.ts';
import { useBuild } from './support/build.ts';
import { shareEngines } from './support/shared-engines.ts';

const TEST_LIMIT_MS = 5 * 60_000;
/** A test file runs half a dozen processes of its own. */
const MAX_FILES_AT_ONCE = 4;

const args = process.argv.slice(2);
const options = args.filter((arg) => arg.startsWith('-') && !/^--(build$|containers$|postgres=)/.test(arg));
const asked = args.filter((arg) => !arg.startsWith('-'));
const files = (asked.length > 0 ? asked : ['test/unit', 'test/simulation', 'test/e2e']).flatMap((path) =>
  statSync(path, { throwIfNoEntry: false })?.isFile() ? [path] : globSync(join(path, '**/*.test.ts')).sort(),
);

async function run() {
  const concurrency = Math.min(MAX_FILES_AT_ONCE, availableParallelism());
  const ours = [`--test-concurrency=${concurrency}`, `--test-timeout=${TEST_LIMIT_MS}`];
  if (!options.some((option) => option.startsWith('--test-reporter'))) ours.push('--test-reporter=spec');
  const runner = spawn(process.execPath, ['--test', ...ours, ...options, ...files], { stdio: 'inherit' });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => runner.kill(signal));
  const [code] = await once(runner, 'exit');
  return code ?? 1;
}

async function runWithEngines() {
  const provider = args.includes('--containers') ? 'containers' : undefined;
  const postgresBinaries = args.find((arg) => arg.startsWith('--postgres='))?.slice('--postgres='.length);
  await using engines = await shareEngines({
    provider,
    postgresBinaries,
    kafka: { javaOptions: ['-Xmx2g', '-XX:TieredStopAtLevel=1'] },
  });
  console.log(`Kafka, Postgres and ClickHouse come from the provider "${engines.provider}".`);
  return await run();
}

try {
  if (files.length === 0) throw new AdtallyError('no_tests', `There is no *.test.ts in ${asked.join(', ')}.`);
  if (args.includes('--build')) useBuild();
  const needsEngines = files.some((file) => !/^(unit|simulation)\//.test(relative('test', file)));
  process.exitCode = await (needsEngines ? runWithEngines() : run());
} catch (error) {
  console.error(error instanceof AdtallyError ? error.message : error);
  process.exitCode = 1;
}
