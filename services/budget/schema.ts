import { hash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { HaltError } from '../../shared/runtime/errors.ts';
import { ownFile } from '../../shared/runtime/files.ts';
import type { Logger } from '../../shared/runtime/logger.ts';
import type { Queryable } from '../../shared/stores/postgres.ts';

const OLDEST_POSTGRES = 15;
const MIGRATION_LOCK = 0x61_64_74_61_6c_6c;

interface SqlFile {
  name: string;
  sql: string;
}

/**
 * Brings the schema up to date: the tables by `migrations/`, then the functions and views by `sql/`. Run it in one
 * transaction, so that the schema moves all the way or not at all.
 */
export async function migrate(client: Queryable, logger: Logger): Promise<void> {
  const { rows } = await client.query<{ major: number }>(
    `SELECT current_setting('server_version_num')::integer / 10000 AS major, pg_advisory_xact_lock(${MIGRATION_LOCK})`,
  );
  if (rows[0]!.major < OLDEST_POSTGRES) {
    throw new HaltError('old_postgres', `The server is Postgres ${rows[0]!.major}. Use ${OLDEST_POSTGRES} or later.`);
  }
  await client.query(`
    SET LOCAL check_function_bodies = off;
    CREATE TABLE IF NOT EXISTS budget_migrations (name text PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
    CREATE TABLE IF NOT EXISTS budget_definitions (digest text NOT NULL)`);
  const migrations = await filesIn('migrations');
  await applyMigrations(client, migrations, logger);

  // A migration may have dropped a definition, so the digest covers their names too.
  const definitions = [...(await filesIn('sql/functions')), ...inOrderOfUse(await filesIn('sql/views'))];
  const digest = hash('sha256', JSON.stringify([migrations.map(({ name }) => name), definitions]));
  if ((await client.query('SELECT FROM budget_definitions WHERE digest = $1', [digest])).rowCount === 1) return;
  for (const { sql } of definitions) await client.query(sql);
  await client.query('WITH old AS (DELETE FROM budget_definitions) INSERT INTO budget_definitions VALUES ($1)', [
    digest,
  ]);
}

async function applyMigrations(client: Queryable, migrations: SqlFile[], logger: Logger): Promise<void> {
  const { rows } = await client.query<{ name: string }>('SELECT name FROM budget_migrations');
  const applied = rows.map((row) => row.name);
  const newer = applied.find((name) => !migrations.some((known) => known.name === name));
  if (newer !== undefined) {
    throw new HaltError('newer_format', `A newer release has migrated this database (${newer}). Upgrade adtally.`);
  }
  if ((await client.query(`SELECT WHERE to_regprocedure('uuidv7()') IS NULL`)).rowCount === 1) {
    await client.query(await readFile(ownFile('services/budget/sql/uuidv7.sql'), 'utf8'));
  }
  for (const { name, sql } of migrations.filter((each) => !applied.includes(each.name))) {
    await client.query(sql).catch((error: Error) => {
      error.message += ` (in the migration ${name})`;
      throw error;
    });
    await client.query('INSERT INTO budget_migrations (name) VALUES ($1)', [name]);
    logger.info(`Applied the migration ${name}`);
  }
}

async function filesIn(folder: string): Promise<SqlFile[]> {
  const path = ownFile(`services/budget/${folder}`);
  const names = (await readdir(path)).filter((name) => name.endsWith('.sql')).sort();
  return Promise.all(names.map(async (name) => ({ name, sql: await readFile(join(path, name), 'utf8') })));
}

/** Each view after those that it selects from. */
function inOrderOfUse(views: SqlFile[]): SqlFile[] {
  const withSources = (view: SqlFile): SqlFile[] => {
    const sources = views.filter(({ name }) => new RegExp(`(FROM|JOIN) ${basename(name, '.sql')}\\b`).test(view.sql));
    return [...sources.flatMap(withSources), view];
  };
  return [...new Set(views.flatMap(withSources))];
}
