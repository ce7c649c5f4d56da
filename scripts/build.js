// Builds dist/, which the package and the image run. `npm run typecheck` checks the types; this only strips them.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: ['ignore', 2, 2] });

// Migrations and the dashboard lie beside the code that reads them.
for (const folder of JSON.parse(readFileSync('tsconfig.json', 'utf8')).include.filter((name) => name !== 'infra')) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !path.endsWith('.ts') });
}
