import { constants } from 'node:fs';
import { mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';

/** All that the archiver asks of a file system. Paths are relative to `root`. The simulation has its own. */
export interface Disk {
  readonly root: string;
  /** Resolves once the bytes are synced. Only a write at position 0 creates the file. It may be repeated. */
  write(path: string, position: number, bytes: Uint8Array): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A file that is not there is no error. */
  remove(path: string): Promise<void>;
  /** Empty for a folder that is not there. */
  list(folder: string): Promise<string[]>;
  /** With its parents. */
  makeFolder(folder: string): Promise<void>;
  /** Makes the folder's entries survive a power cut. */
  syncFolder(folder: string): Promise<void>;
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** No file stays open between calls, so their number does not grow with the days that events span. */
export function localDisk(root: string): Disk {
  return {
    root,
    async write(path, position, bytes) {
      await using file = await open(join(root, path), constants.O_WRONLY | (position === 0 ? constants.O_CREAT : 0));
      for (let done = 0; done < bytes.length;) {
        done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
      }
      await file.datasync();
    },
    rename: (from, to) => rename(join(root, from), join(root, to)),
    remove: (path) => rm(join(root, path), { force: true }),
    async list(folder) {
      try {
        return await readdir(join(root, folder));
      } catch (error) {
        if (codeOf(error) === 'ENOENT') return [];
        throw error;
      }
    },
    async makeFolder(folder) {
      await mkdir(join(root, folder), { recursive: true });
    },
    async syncFolder(folder) {
      await using handle = await open(join(root, folder), 'r');
      await handle.sync();
    },
  };
}
