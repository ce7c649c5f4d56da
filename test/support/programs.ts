import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The first of these programs that is on PATH. CI must have it; elsewhere `skip` says why a test cannot run. */
export function findProgram(...names) {
  const candidates = names.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, name)));
  const path = candidates.find((candidate) => {
    try {
      accessSync(candidate, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
  if (!path && process.env.CI === 'true') throw new Error(`${names[0]} is not on PATH, and CI must run this test.`);
  return { path, skip: !path && `${names[0]} is not on PATH.` };
}
