import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Session } from 'chdb';
import { LOOPBACK } from '../ports.ts';
import { Connections } from './connections.ts';
import { createFront } from './front.ts';
import { checkSpool, SPOOL_DIR } from './query.ts';

export interface FrontOptions {
  home: string;
  port: number;
  password: string;
  durable: boolean;
}

const { home, port, password, durable } = JSON.parse(process.env.FRONT_OPTIONS!) as FrontOptions;

process.chdir(home);
const configFile = join(home, 'config.xml');
writeFileSync(
  configFile,
  `<clickhouse>
  <merge_tree>
    <fsync_after_insert>${Number(durable)}</fsync_after_insert>
    <fsync_part_directory>${Number(durable)}</fsync_part_directory>
    <min_rows_to_fsync_after_merge>${Number(durable)}</min_rows_to_fsync_after_merge>
  </merge_tree>
</clickhouse>
`,
);

const connectionArgs = [
  `--config-file=${configFile}`,
  // A result is held in memory, so an endless one has to fail.
  `--max_result_bytes=${2 * 1024 ** 3}`,
  // As on a server.
  '--implicit_select=0',
  '--storage_file_read_method=pread',
];
const open = () => new Session(join(home, 'data'), { connectionArgs });

// The engine lives as long as one connection is open.
const keeper = open();
keeper.query('CREATE DATABASE IF NOT EXISTS adtally');
rmSync(SPOOL_DIR, { recursive: true, force: true });
mkdirSync(SPOOL_DIR);
await checkSpool(keeper).catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});

const server = createFront({ connections: new Connections(open), password });
await once(server.listen(port, LOOPBACK), 'listening');
console.log(`Ready for connections on ${LOOPBACK}:${port}`);

// What was acknowledged is on disk, and closing the engine under a running query can hang.
for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => process.kill(process.pid, 'SIGKILL'));
