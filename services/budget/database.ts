import { AdtallyError, messageOf } from '../../shared/runtime/errors.ts';
import type { Logger } from '../../shared/runtime/logger.ts';
import { inTransaction, openPool, requirePrimary, type Pool } from '../../shared/stores/postgres.ts';
import type { Settings } from '../../shared/runtime/settings/schema.ts';
import { sleep } from '../../shared/runtime/time.ts';
import { requireSessions } from './listener.ts';
import { migrate } from './schema.ts';

const RETRY_MS = 500;
const RETRIES_BETWEEN_LOGS = 20;

/**
 * Whatever the server's defaults: each statement sees what was committed before it, and a commit is durable. Plans go
 * by key even while a table is small, since they are kept, and it may be a thousand times as large within a minute.
 */
const SESSION = `
  SET default_transaction_isolation = 'read committed'; SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET jit = off;
  SET enable_seqscan = off;
  SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`;

/** Two connections are kept, for their plans and so that an idle service does not fork Postgres again and again. */
export function openDatabase(settings: Settings, connections: number, queryLimitMs?: number): Pool {
  return openPool(settings, {
    max: connections,
    min: 2,
    query_timeout: queryLimitMs,
    onConnect: async (client) => {
      await requirePrimary(client);
      await client.query(SESSION);
    },
  });
}

const NETWORK_CALL = /^(connect|getaddrinfo|read|write)$/;
/** SQLSTATEs: a lost connection, a lack of resources, a shutdown, a wait for a lock or a client, and a standby. */
const PASSING_STATE = /^(08|53|57P|55P03|25P03|25006|ECONN)/;
/** The driver's own errors have no code. */
const DRIVER_OUTAGE =
  /^(Connection terminated|Client has encountered|timeout exceeded|timeout expired|Query read timeout)/;

/** Whether the error means that Postgres is away or busy, so that the same request may succeed later. */
export function isOutage(error: unknown): boolean {
  const { code = '', syscall = '', message = '' } = error as NodeJS.ErrnoException;
  return (
    error instanceof AggregateError ||
    NETWORK_CALL.test(syscall) ||
    PASSING_STATE.test(code) ||
    DRIVER_OUTAGE.test(message)
  );
}

/** Waits for Postgres, then brings the schema up to date. Any number of instances may do so at once. */
export async function prepareDatabase(pool: Pool, logger: Logger, signal: AbortSignal): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    signal.throwIfAborted();
    try {
      await requireSessions(pool.options);
      return await inTransaction(pool, (client) => migrate(client, logger));
    } catch (error) {
      if (error instanceof AdtallyError && !isOutage(error)) throw error;
      // A server that is setting itself up may not have made the database yet.
      if (!isOutage(error) && (error as { code?: string }).code !== '3D000') {
        throw new AdtallyError(
          'postgres_refused',
          `Postgres cannot be used: ${messageOf(error)}. Check ADTALLY_POSTGRES_URL.`,
        );
      }
      if (attempt % RETRIES_BETWEEN_LOGS === 0) logger.warn(`Waiting for Postgres: ${messageOf(error)}`);
      await sleep(RETRY_MS, signal);
    }
  }
}
