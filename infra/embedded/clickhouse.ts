import { mkdir } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { AdtallyError } from '../../shared/runtime/errors.ts';
import { ownFile } from '../../shared/runtime/files.ts';
import { launch, type Engine, type EngineOptions } from './engine.ts';
import { Part } from './part.ts';
import { freePort, LOOPBACK } from './ports.ts';

export interface ClickHouseOptions extends EngineOptions {
  /** Of the user `default`. */
  password: string;
}

/** ClickHouse with its HTTP server, in a process of its own. */
export async function startClickHouse(options: ClickHouseOptions): Promise<Engine> {
  const library = findLibrary();
  const { dataDir, password, durable = true } = options;
  const home = join(dataDir, 'clickhouse');
  await mkdir(home, { recursive: true, mode: 0o700 });
  const port = await freePort(options.port);
  const part = new Part({
    name: 'clickhouse',
    command: process.execPath,
    args: [ownFile('infra/embedded/clickhouse/main.ts')],
    // Unlike its arguments, the environment of a process is hidden from other users.
    env: { ...process.env, TZ: 'UTC', SERVER_OPTIONS: JSON.stringify({ library, home, port, password, durable }) },
    logFile: join(dataDir, 'logs', 'clickhouse.log'),
    // What was acknowledged is on disk, and closing the engine under a running query can hang.
    stopSignal: 'SIGKILL',
    isReady: (self) => self.logs().includes('Ready for connections'),
  });
  return launch(`http://default:${encodeURIComponent(password)}@${LOOPBACK}:${port}/adtally`, [part], options);
}

function findLibrary(): string {
  const name = `@chdb/lib-${process.platform}-${process.arch}${process.platform === 'linux' ? '-gnu' : ''}`;
  try {
    import.meta.resolve('ffi-rs');
    return join(dirname(createRequire(import.meta.resolve('chdb')).resolve(name)), 'libchdb.so');
  } catch (cause) {
    throw new AdtallyError(
      'engine_missing',
      `The embedded ClickHouse (${name}, and ffi-rs) is not installed. Install adtally with its optional dependencies, ` +
        'or set ADTALLY_CLICKHOUSE_URL to a server of your own.',
      { cause },
    );
  }
}
