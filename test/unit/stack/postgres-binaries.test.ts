import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { installedBinaries } from '../../../infra/embedded/postgres-binaries.ts';

test("the machine's own Postgres is taken only if it runs, has a server, and can open the embedded one's data", async (t) => {
  const root = mkdtempSync(join(tmpdir(), 'adtally-postgres-'));
  t.after(() => rmSync(root, { recursive: true }));
  const install = (name, script, programs = ['initdb', 'postgres']) => {
    mkdirSync(join(root, name));
    for (const program of programs) writeFileSync(join(root, name, program), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    return join(root, name);
  };
  const saying = (version) => `echo "initdb (PostgreSQL) ${version}"`;
  const unfit = [
    install('older', saying('15.18')),
    install('newer', saying('19.1')),
    install('broken', `${saying('18.6')}; exit 1`),
    install('partial', saying('18.6'), ['initdb']),
  ];
  const fit = install('fit', saying('18.6 (Debian 18.6-1)'));
  assert.equal(await installedBinaries(undefined, [...unfit, fit].join(delimiter)), fit);
  assert.ok(!(await installedBinaries(undefined, unfit.join(delimiter)))?.startsWith(root));
});
