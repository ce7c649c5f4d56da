import { findPackageJSON } from 'node:module';
import { dirname, join } from 'node:path';

export const PACKAGE_FOLDER = dirname(findPackageJSON(import.meta.url)!);

/**
 * One of our own files, by its path in the repository. The build joins modules into larger files, so no module can go by
 * its own place. A `.ts` file must be among the entries in scripts/build.js.
 */
export function ownFile(path: string): string {
  if (import.meta.url.endsWith('.ts')) return join(PACKAGE_FOLDER, path);
  return join(PACKAGE_FOLDER, 'dist', path.replace(/\.ts$/, '.js'));
}
