import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import { AdtallyError, messageOf } from '../../shared/runtime/errors.ts';
import { SECOND_MS, sleep } from '../../shared/runtime/time.ts';
import type { Part } from './part.ts';
import { isRunning, markOf, type ProcessMark } from './process-mark.ts';
import { STACK_FILE, writePrivateJson } from './stack-file.ts';

/** What a data directory keeps for good, in `embedded.json`. */
export interface Identity {
  version: number;
  /** Of Postgres and ClickHouse. */
  password: string;
  demo: boolean;
}

/** Who uses the directory now, in `owner.json`. */
interface Owner extends ProcessMark {
  parts: ProcessMark[];
}

const FORMAT_VERSION = 1;
const IDENTITY_FILE = 'embedded.json';
const OWNER_FILE = 'owner.json';
const ORPHAN_LIMIT_MS = 15 * SECOND_MS;

/** A data directory that this process alone uses. */
export class DataDir {
  readonly path: string;
  readonly #parts: Part[] = [];
  #password: string | undefined;
  #gone = false;

  private constructor(path: string) {
    this.path = path;
  }

  /** Refuses a directory whose owner runs, and ends what a killed owner has left running. */
  static async claim(path: string, report: (line: string) => void): Promise<DataDir> {
    const dataDir = new DataDir(path);
    const orphans = await dataDir.#take().catch((error: NodeJS.ErrnoException) => {
      if (error instanceof AdtallyError) throw error;
      const advice = 'Choose another with --data-dir.';
      throw new AdtallyError(
        'bad_data_dir',
        `Cannot use ${path} as the data directory: ${messageOf(error)}. ${advice}`,
      );
    });
    rmSync(join(path, STACK_FILE), { force: true });
    if (orphans.length > 0) report(`Ending ${orphans.length} processes that the last run left behind.`);
    await Promise.all(orphans.map(end));
    return dataDir;
  }

  /** Made at the first start. */
  identity(demo: boolean): Identity {
    const file = join(this.path, IDENTITY_FILE);
    if (!existsSync(file)) {
      if (existsSync(join(this.path, 'postgres', 'data'))) throw damaged(file, 'is missing');
      writePrivateJson(file, { version: FORMAT_VERSION, password: randomBytes(18).toString('hex'), demo });
    }
    const identity = readJson<Identity>(file);
    if (identity && identity.version > FORMAT_VERSION) {
      throw new AdtallyError('newer_format', `A newer release of adtally has written ${this.path}. Upgrade.`);
    }
    if (typeof identity?.password !== 'string') throw damaged(file, 'is damaged');
    this.#password = identity.password;
    return identity;
  }

  /** Whether it was deleted, moved or made anew while in use. The engines may not notice, and go on acknowledging writes. */
  get gone(): boolean {
    if (this.#password === undefined) return false;
    try {
      this.#gone ||= readJson<Identity>(join(this.path, IDENTITY_FILE))?.password !== this.#password;
    } catch {
      // A file that cannot be read just now may well be ours.
    }
    return this.#gone;
  }

  /** Keeps the part's process on record, for the next owner to end should this one be killed. */
  track(part: Part): void {
    this.#parts.push(part);
    part.on('spawn', () => {
      if (!this.gone) this.#record(this.#parts.flatMap(({ pid }) => (pid && markOf(pid)) || []));
    });
  }

  release(): void {
    if (this.gone) return;
    for (const name of [STACK_FILE, OWNER_FILE]) rmSync(join(this.path, name), { force: true });
  }

  async #take(): Promise<ProcessMark[]> {
    mkdirSync(this.path, { recursive: true, mode: 0o700 });
    const { uid } = statSync(join(this.path, IDENTITY_FILE), { throwIfNoEntry: false }) ?? {};
    if (uid !== undefined && uid !== process.getuid?.()) {
      throw new AdtallyError(
        'bad_data_dir',
        `The stack in ${this.path} belongs to the user with id ${uid}. Run as that user, or choose another --data-dir.`,
      );
    }
    const file = join(this.path, OWNER_FILE);
    const retries = { retries: 60, minTimeout: 100, maxTimeout: 100 };
    const unlock = await lock(file, { realpath: false, stale: 5 * SECOND_MS, retries });
    try {
      const last = readJson<Owner>(file);
      if (last && isRunning(last)) {
        throw new AdtallyError(
          'data_dir_in_use',
          `The data directory ${this.path} is in use by "adtally up", process ${last.pid}. Stop that one, or start ` +
            'a second stack with another --data-dir and --port.',
        );
      }
      const orphans = last?.parts.filter(isRunning) ?? [];
      this.#record(orphans);
      return orphans;
    } finally {
      await unlock();
    }
  }

  #record(parts: ProcessMark[]): void {
    writePrivateJson(join(this.path, OWNER_FILE), { ...markOf(process.pid), parts });
  }
}

/** Every part takes SIGINT as a request to stop. */
async function end(orphan: ProcessMark): Promise<void> {
  const send = (signal: NodeJS.Signals) => {
    try {
      if (isRunning(orphan)) process.kill(orphan.pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  };
  send('SIGINT');
  send('SIGCONT');
  for (const deadline = Date.now() + ORPHAN_LIMIT_MS; isRunning(orphan); await sleep(50)) {
    if (Date.now() > deadline) send('SIGKILL');
  }
}

/** Undefined if the file is missing, or is no JSON. */
function readJson<T>(file: string): T | undefined {
  try {
    return JSON.parse(readFileSync(file, 'utf8')) as T;
  } catch (error) {
    if (error instanceof SyntaxError || (error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

function damaged(file: string, how: string): AdtallyError {
  return new AdtallyError(
    'bad_data_dir',
    `${file} ${how}, and held the password of the databases. Restore it from a copy, or choose another --data-dir.`,
  );
}
