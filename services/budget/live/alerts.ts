import { localDay } from '../../../shared/contracts/zones.ts';
import { stringifyExact } from '../../../shared/runtime/json.ts';
import type { Pool } from '../../../shared/stores/postgres.ts';
import { editing } from '../catalog/editing.ts';
import { dailyCapSpend } from '../ledger/accounts.ts';
import type { LiveAccount } from './live-account.ts';
import type { Replica } from './replica.ts';

/**
 * Queues the alerts of levels that spend has crossed in this instance's memory, ahead of Postgres. When Postgres gets
 * there, it finds them queued.
 */
export async function alertAhead(pool: Pool, replica: Replica): Promise<void> {
  const { changed } = replica.accounts;
  if (changed.size === 0) return;
  const { rows } = await pool.query<{ level: number }>('SELECT DISTINCT unnest(levels) AS level FROM webhooks');
  const accounts = rows.length > 0 ? [...changed] : [];
  changed.clear();
  const crossings = () =>
    accounts.flatMap(capChanges).filter(({ old_spend, new_spend, new_budget }) =>
      rows.some(({ level }) => {
        const mark = new_budget * BigInt(level);
        return new_spend * 100n >= mark && (old_spend <= 0n || old_spend * 100n < mark);
      }),
    );
  if (crossings().length === 0) return;
  // As an edit, so that no refund comes between the look and the alert.
  await editing(pool, async (client) => {
    await replica.refresh();
    await client.query(
      'SELECT queue_alerts(array(SELECT c FROM jsonb_populate_recordset(NULL::cap_change, $1) c)) FROM lock_ledger()',
      [stringifyExact(crossings())],
    );
  });
}

/** Rows of the type cap_change, for the caps whose spend is higher here than in Postgres. */
function capChanges(account: LiveAccount) {
  const { stored } = account;
  const { scope, id, currency } = stored;
  const { date } = localDay(stored.time_zone, Date.now());
  return [
    [null, stored.lifetime_budget_micros, stored.lifetime.spend_micros] as const,
    [date, stored.daily_budget_micros, dailyCapSpend(stored, date)] as const,
  ].flatMap(([day, budget, old_spend]) => {
    const new_spend = old_spend + account.aheadMicros(day ?? undefined);
    if (budget === null || new_spend === old_spend) return [];
    return { scope, id, day, currency, old_spend, old_budget: budget, new_spend, new_budget: budget };
  });
}
