import { basename, dirname } from 'node:path/posix';

const failure = (code, path) => Object.assign(new Error(`${code}: ${path}`), { code });

/** The archiver's `Disk` in memory. A change to a folder is lost in a power cut unless that folder was synced after it. */
export class MemoryDisk {
  root = '/archive';
  /** By path. */
  files = new Map();
  full = false;
  #folders = new Set(['.']);
  #unsynced = [];

  async write(path, position, bytes) {
    if (!this.#folders.has(dirname(path)) || (position > 0 && !this.files.has(path))) throw failure('ENOENT', path);
    if (!this.files.has(path)) {
      this.files.set(path, { bytes: Buffer.alloc(0) });
      this.#changed(path, () => this.files.delete(path));
    }
    const file = this.files.get(path);
    const fits = this.full ? bytes.subarray(0, bytes.length >> 1) : bytes;
    file.bytes = Buffer.concat([file.bytes.subarray(0, position), fits, file.bytes.subarray(position + fits.length)]);
    if (this.full) throw failure('ENOSPC', path);
  }

  async rename(from, to) {
    const file = this.files.get(from);
    if (!file || !this.#folders.has(dirname(to))) throw failure('ENOENT', from);
    this.files.delete(from);
    this.files.set(to, file);
    this.#changed(to, () => this.files.delete(to) && this.files.set(from, file));
  }

  async remove(path) {
    this.files.delete(path);
  }

  async list(folder) {
    return [...this.files.keys(), ...this.#folders]
      .filter((path) => dirname(path) === folder)
      .map((path) => basename(path));
  }

  async makeFolder(folder) {
    if (this.#folders.has(folder)) return;
    if (this.full) throw failure('ENOSPC', folder);
    await this.makeFolder(dirname(folder));
    this.#folders.add(folder);
    this.#changed(folder, () => {
      for (const paths of [this.#folders, this.files])
        for (const path of paths.keys()) if (`${path}/`.startsWith(`${folder}/`)) paths.delete(path);
    });
  }

  async syncFolder(folder) {
    if (!this.#folders.has(folder)) throw failure('ENOENT', folder);
    this.#unsynced = this.#unsynced.filter((change) => change.folder !== folder);
  }

  cutPower() {
    for (const { undo } of this.#unsynced.splice(0).reverse()) undo();
  }

  #changed(path, undo) {
    this.#unsynced.push({ folder: dirname(path), undo });
  }
}
