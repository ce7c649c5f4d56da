// Builds dist/, which the package and the image run. `npm run typecheck` checks the types; this does not.
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** The command, the package's exports, and what is started by its path. */
const ENTRIES = [
  'cli/main',
  'client/index',
  'testing/index',
  'services/aggregator/worker',
  'infra/embedded/clickhouse/main',
];
/**
 * The libraries that services load as they start. Finding and reading their hundreds of small files takes longer than
 * running them, so the build holds copies. Every other library is loaded from where npm has put it.
 */
const COPIED = [
  '@clickhouse/client',
  '@fastify/swagger',
  'bytes',
  'commander',
  'csv-stringify',
  'fastify',
  'ipaddr.js',
  'luxon',
  'ms',
  'pg',
  'pino',
  'prom-client',
  'typebox',
  'uuid',
];
/** Those libraries load these only for features that we do not use. */
const UNUSED = ['@fastify/ajv-compiler', '@fastify/fast-json-stringify-compiler', 'light-my-request', 'pg-native'];
const LIBRARY_FOLDER = /^.*\/node_modules\/(@[^/]+\/)?[^/]+/;

const { build } = await import('rolldown').catch((error) => {
  // Under an older Node, npm leaves out the bundler's native part.
  console.error(`${error.message}\nTo build adtally, run "npm ci" under Node 20.19, or 22.12 or later.`);
  process.exit(1);
});

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const { output } = await build({
  input: Object.fromEntries(ENTRIES.map((entry) => [entry, `${entry}.ts`])),
  platform: 'node',
  external: isLeftOut,
  onLog: (_level, log, report) => report('error', log),
  // An error is named after its class.
  output: { dir: 'dist', chunkFileNames: 'chunks/[name]-[hash].js', comments: false, keepNames: true },
});

const copied = output.flatMap(({ moduleIds }) => moduleIds).flatMap((id) => LIBRARY_FOLDER.exec(id)?.[0] ?? []);
writeFileSync('dist/LICENSES.txt', [...new Set(copied)].sort().map(noticeOf).join('\n\n'));

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: ['ignore', 2, 2] });

// Migrations, the dashboard and the like keep their paths: see shared/runtime/files.ts.
for (const folder of ['services', 'shared']) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !path.endsWith('.ts') });
}

function isLeftOut(name, importer) {
  if (!importer || /^[./]/.test(name)) return false;
  return importer.endsWith('.ts')
    ? !COPIED.some((library) => `${name}/`.startsWith(`${library}/`))
    : UNUSED.includes(name);
}

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  const texts = files.map((file) => readFileSync(`${folder}/${file}`, 'utf8').trim());
  return [`==== ${name} ${version} (${license ?? 'see below'})`, ...texts].join('\n\n');
}
