import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { ChdbResult, Session } from 'chdb';
import { exception } from './exception.ts';
import type { Asked } from './request.ts';
import { MAX_QUERY_BYTES, readStatement } from './statement.ts';

/** In the working directory. */
export const SPOOL_DIR = 'spool';
const MAX_INSERT_BYTES = 16 * 1024 ** 3;

export function quote(text: string, mark = "'"): string {
  return mark + text.replace(/[\\'`]/g, '\\$&').replaceAll('\0', '\\0') + mark;
}

/** Runs the one statement of a request. The data of an INSERT passes through a file, so its size costs no memory. */
export async function runQuery(
  session: Session,
  { database, defaultFormat, settings }: Asked,
  text: AsyncGenerator<Buffer>,
): Promise<{ format: string; result?: ChdbResult }> {
  const head = await readHead(text);
  const { sql, outputFormat, data } = readStatement(head);
  if (database !== undefined) await session.queryAsync(`USE ${quote(database, '`')}`);
  // Parameters are set on the connection: chdb's own way to bind them runs one query at a time.
  const assignments = [...settings].map(([name, value]) => `${name} = ${quote(value)}`);
  if (assignments.length > 0) await session.queryAsync(`SET ${assignments.join(', ')}`);
  const format = outputFormat ?? defaultFormat;
  if (!data) return { format, result: await session.queryAsync(sql, { format: defaultFormat }) };

  const file = join(SPOOL_DIR, randomUUID());
  try {
    const byteCount = await spool(head.subarray(data.startByte), text, file);
    if (byteCount === 0) return { format };
    const insert = `${sql}\nFROM INFILE ${quote(file)} ${data.clauses}\nFORMAT ${data.format}`;
    return { format, result: await session.queryAsync(insert) };
  } finally {
    await rm(file, { force: true });
  }
}

/** The engine reads a path with `*`, `?` or `{` as a pattern, and takes no match for an INSERT of no rows. */
export async function checkSpool(session: Session): Promise<void> {
  async function* insert() {
    yield Buffer.from('INSERT INTO spool_check FORMAT CSV 7');
  }
  await session.queryAsync('CREATE TEMPORARY TABLE spool_check (n UInt8)');
  await runQuery(session, { database: undefined, defaultFormat: 'CSV', settings: new Map() }, insert()).catch(
    () => undefined,
  );
  if ((await session.queryAsync('SELECT n FROM spool_check')).text() === '7\n') return;
  throw new Error(
    `ClickHouse cannot read files under ${process.cwd()}. Choose a data directory with no *, ? or { in its path.`,
  );
}

async function readHead(text: AsyncGenerator<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for (let byteCount = 0; byteCount <= MAX_QUERY_BYTES;) {
    const next = await text.next();
    if (next.done) break;
    chunks.push(next.value);
    byteCount += next.value.length;
  }
  return Buffer.concat(chunks);
}

async function spool(first: Buffer, rest: AsyncIterable<Buffer>, file: string): Promise<number> {
  let byteCount = first.length;
  async function* chunks() {
    yield first;
    for await (const chunk of rest) {
      byteCount += chunk.length;
      if (byteCount > MAX_INSERT_BYTES) throw exception('TOO_MANY_BYTES', 'An INSERT takes at most 16 GiB. Split it');
      yield chunk;
    }
  }
  await pipeline(chunks, createWriteStream(file));
  return byteCount;
}
