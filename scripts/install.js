// Installs the dependencies of a checkout unless they are there. Runs on Node 20, before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const packagesOf = (file) => (existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).packages : {});
const installed = packagesOf('node_modules/.package-lock.json');
const locked = packagesOf('package-lock.json');
const direct = new Set(Object.keys(locked[''].optionalDependencies).map((name) => `node_modules/${name}`));
const fits = ({ os = [process.platform], cpu = [process.arch] }) =>
  os.includes(process.platform) && cpu.includes(process.arch);
// Which of the deeper optional packages belong on this machine is for npm to say.
const wanted = Object.entries(locked).filter(([path, entry]) =>
  entry.optional ? direct.has(path) && fits(entry) : path !== '',
);
const isCurrent = wanted.every(([path, { version }]) => installed[path]?.version === version);
// A link leads to packages that another checkout looks after.
const isLinked = lstatSync('node_modules', { throwIfNoEntry: false })?.isSymbolicLink();

if (!isCurrent && !isLinked) {
  console.error('Installing the dependencies, with Node 24, Postgres and ClickHouse (about 1 GB on disk).');
  const flags = [
    '--include=dev',
    '--include=optional',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  process.exit(spawnSync('npm', ['ci', ...flags], { stdio: ['ignore', 2, 2] }).status ?? 1);
}
