import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { PACKAGE_FOLDER } from '../../shared/runtime/files.ts';

/** From now on every `adtally` that this process starts runs what the package would hold, and not the source. */
export function useBuild() {
  execFileSync(process.execPath, [join(PACKAGE_FOLDER, 'scripts/build.js')], { stdio: 'inherit' });
  process.env.ADTALLY_TEST_BUILD = '1';
}
