import { existsSync } from 'node:fs';
import { chown, mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { AdtallyError } from '../../shared/runtime/errors.ts';
import { launch, type Engine, type EngineOptions } from './engine.ts';
import { Part, type Program } from './part.ts';
import { freePort, LOOPBACK } from './ports.ts';
import { ENVIRONMENT, installedBinaries, packagedBinaries } from './postgres-binaries.ts';
import { runTool } from './tool.ts';

export interface PostgresOptions extends EngineOptions {
  /** Of the user `adtally`. The first start stores it. */
  password: string;
  /** The folder of another Postgres's programs, to run in place of the embedded one. */
  binaries?: string;
  /** Overrides of postgresql.conf. */
  parameters?: Record<string, string | number>;
}

export async function startPostgres(options: PostgresOptions): Promise<Engine> {
  const { dataDir, password, durable = true, signal } = options;
  const user = await unprivilegedUser();
  const home = join(dataDir, 'postgres');
  await mkdir(home, { recursive: true, mode: 0o700 });
  const binaries = options.binaries ?? (await binariesFor(home, user));
  if (user) await chown(home, user.uid, user.gid);
  // Another user may be barred from the folders above. Through an open descriptor it gets this one, and no other.
  const homeAsSeen = user && process.platform === 'linux' ? '/proc/self/fd/3' : home;

  if (!existsSync(join(home, 'data'))) {
    await rm(join(home, 'draft'), { recursive: true, force: true });
    await writeFile(join(home, 'password'), password);
    if (user) await chown(join(home, 'password'), user.uid, user.gid);
    await using directory = await open(home);
    const args = [`--pgdata=${homeAsSeen}/draft`, `--pwfile=${homeAsSeen}/password`, '--username=adtally'];
    args.push('--auth=scram-sha-256', '--encoding=UTF8', '--locale=C', ...(durable ? [] : ['--no-sync']));
    const toolOptions = { ...user, cwd: '/', env: ENVIRONMENT, descriptors: [directory.fd], signal };
    await runTool("create Postgres's storage", join(binaries, 'initdb'), args, toolOptions);
    await rm(join(home, 'password'));
    await rename(join(home, 'draft'), join(home, 'data'));
    await directory.sync();
  }

  // After a crash the id in it may name another process. A server that does run is still found by its shared memory.
  await rm(join(home, 'data', 'postmaster.pid'), { force: true });

  const port = await freePort(options.port);
  const address = `postgres://adtally:${encodeURIComponent(password)}@${LOOPBACK}:${port}/postgres`;
  const parameters = {
    listen_addresses: LOOPBACK,
    port,
    unix_socket_directories: '',
    dynamic_shared_memory_type: 'mmap',
    log_checkpoints: 'off',
    // Taken only as it is used. The totals of a million ads do not fit in the default.
    shared_buffers: '1GB',
    ...(!durable && { fsync: 'off', full_page_writes: 'off' }),
    ...options.parameters,
  };
  const flags = Object.entries(parameters).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const part = new Part({
    name: 'postgres',
    command: join(binaries, 'postgres'),
    args: ['-D', `${homeAsSeen}/data`, ...flags],
    env: ENVIRONMENT,
    user,
    openDirectory: home,
    logFile: join(dataDir, 'logs', 'postgres.log'),
    // On SIGTERM Postgres would wait for its clients to leave.
    stopSignal: 'SIGINT',
    isReady: (self) => self.logs().includes('ready to accept connections'),
  });
  return launch(address, [part], options);
}

/**
 * The machine's own build is the faster. But it may lack names of time zones that the npm package's has, so it gets no
 * data that the package has served.
 */
async function binariesFor(home: string, user: Program['user']): Promise<string> {
  const mark = join(home, 'installed-build');
  const installed = existsSync(join(home, 'data')) && !existsSync(mark) ? undefined : await installedBinaries(user);
  const binaries = installed ?? (await packagedBinaries(user));
  await (installed ? writeFile(mark, '') : rm(mark, { force: true }));
  return binaries;
}

/** Postgres refuses to run as root. Undefined for any other user. */
async function unprivilegedUser(): Promise<Program['user']> {
  if (process.getuid?.() !== 0) return undefined;
  for (const name of ['postgres', 'nobody']) {
    const ids = /uid=(\d+).*?gid=(\d+)/.exec(await runTool('find a user', '/usr/bin/id', [name]).catch(() => ''));
    if (ids) return { uid: Number(ids[1]) | 0, gid: Number(ids[2]) | 0 };
  }
  throw new AdtallyError(
    'no_postgres_user',
    'Postgres does not run as root, and there is no user postgres or nobody. Add one, or run as an ordinary user.',
  );
}
