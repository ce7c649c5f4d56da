#!/usr/bin/env node
// Runs on Node 20 too, so it uses nothing newer until it has found Node 24.
import { existsSync } from 'node:fs';
import modules from 'node:module';

const FLUSH_DELAY_MS = 2000;

if (parseInt(process.versions.node) < 24) {
  const { relaunch } = await import('./relaunch.js');
  relaunch(import.meta.url);
} else {
  if (process.env.NODE_LAUNCHER_FD) (await import('./relaunch.js')).dieWithLauncher();
  modules.enableCompileCache();
  // Node writes the cache at a clean exit only, which a service may never reach.
  setTimeout(modules.flushCompileCache, FLUSH_DELAY_MS).unref();
  // A checkout runs its source, except in a test or a benchmark of its build. The package holds only the build.
  const built = process.env.ADTALLY_TEST_BUILD || !existsSync(new URL('../cli/main.ts', import.meta.url));
  await import(built ? '../dist/cli/main.js' : '../cli/main.ts');
}
