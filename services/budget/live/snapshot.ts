import type { BillingModel, Price } from '../../../shared/contracts/pricing.ts';
import type { Progress } from '../../../shared/contracts/record/progress.ts';
import type { Pool } from '../../../shared/stores/postgres.ts';
import type { HolderKey } from '../catalog/editing.ts';
import { accountFrom, accountsSql, PROGRESS, type Account, type AccountRow } from '../ledger/accounts.ts';
import type { Counts } from '../ledger/record-table.ts';
import { minuteKey } from './recent-records.ts';

/** An account, and for a campaign what it takes to compare it with the recent records. */
export interface StoredAccount {
  account: Account;
  revision: number | null;
  prices: Price[];
  /** By `minuteKey`. */
  recent: Map<string, Counts>;
}

/** What changed in Postgres between two moments, as it was at the second. */
export interface Snapshot {
  /** Names this moment, for the next read. */
  id: string;
  progress: Progress[];
  /** By region: from which `received_minute` on `recent` is whole. */
  recentFromMs: Map<string, number>;
  /** Undefined if everything was read. Those that are not among `accounts` have been deleted. */
  asked: HolderKey[] | undefined;
  accounts: StoredAccount[];
  /** The ads that joined or left, by their campaign now. */
  ads: { campaign_id: string | null; ids: string[] }[];
}

export const COUNTS_AS_JSON = 'impressions, clicks, invalid_clicks, invalid_impressions, cost_micros::text';
export type CountsRow = [number, number, number, number, string];

export function countsFrom([impressions, clicks, invalid_clicks, invalid_impressions, cost]: CountsRow): Counts {
  return { impressions, clicks, invalid_clicks, invalid_impressions, cost_micros: BigInt(cost) };
}

const CAMPAIGN_COLUMNS = `, c.revision,
  (
    SELECT json_agg(json_build_array(extract(epoch FROM from_minute) * 1000, model, price_micros::text) ORDER BY from_minute)
    FROM prices WHERE campaign_id = c.id AND from_minute >= (
      SELECT coalesce(max(from_minute), 'epoch') FROM prices
      WHERE campaign_id = c.id AND from_minute <= (SELECT least(min(recent_from), now()) - interval '1 day' FROM regions)
    )
  ) AS prices,
  (
    SELECT json_agg(json_build_array(region, extract(epoch FROM received_minute) * 1000,
      extract(epoch FROM bucket_minute) * 1000, ${COUNTS_AS_JSON}))
    FROM (
      SELECT region, received_minute, bucket_minute, sum(impressions) AS impressions, sum(clicks) AS clicks,
        sum(invalid_clicks) AS invalid_clicks, sum(invalid_impressions) AS invalid_impressions, sum(cost_micros) AS cost_micros
      FROM recent_totals WHERE campaign_id = c.id GROUP BY 1, 2, 3
    ) sums
  ) AS recent`;

interface StoredRow extends AccountRow {
  revision: number | null;
  prices: [number, BillingModel, string][] | null;
  recent: [string, number, number, ...CountsRow][] | null;
}

interface Head extends Pick<Snapshot, 'id' | 'progress' | 'ads'> {
  recent_from: [string, number][];
  asked: HolderKey[];
}

const list = (sql: string) => `(SELECT coalesce(json_agg(item), '[]') FROM (${sql}) item)`;

/**
 * One statement, so one moment and one round trip: a busy process pays a turn of its event loop for each. One row has
 * the head, and each of the others an account.
 */
const snapshotSql = (accounts: string, ads: string) => `
  WITH announced AS (
    SELECT DISTINCT split_part(key, ':', 1) AS scope, substr(key, strpos(key, ':') + 1) AS id
    FROM announcements, unnest(keys) key
    WHERE transaction_id >= pg_snapshot_xmin($1) AND NOT pg_visible_in_snapshot(transaction_id, $1)
  ), asked AS (SELECT * FROM announced WHERE scope IN ('campaign', 'advertiser'))
  SELECT * FROM (
    SELECT json_build_object(
      'id', pg_current_snapshot()::text, 'progress', ${list(PROGRESS)}, 'asked', ${list('TABLE asked')},
      'ads', ${list(`SELECT campaign_id, json_agg(id) AS ids FROM (${ads}) ad GROUP BY campaign_id`)},
      'recent_from', array(SELECT json_build_array(region, extract(epoch FROM recent_from) * 1000) FROM regions)
    ) AS head OFFSET 0
  ) head
  FULL JOIN (${accountsSql(accounts, CAMPAIGN_COLUMNS)}) account ON false`;

const EVERYTHING = snapshotSql('SELECT scope, id FROM caps', 'SELECT id, campaign_id FROM ads');
const CHANGES = snapshotSql(
  'TABLE asked',
  `SELECT id, (SELECT campaign_id FROM ads WHERE id = announced.id) FROM announced WHERE scope = 'ad'`,
);

/** What has changed since the snapshot with that id, or everything. */
export async function readSnapshot(pool: Pool, sinceId: string | undefined): Promise<Snapshot> {
  const query = sinceId === undefined ? { text: EVERYTHING } : { name: 'changes', text: CHANGES };
  const { rows } = await pool.query<StoredRow & { head: Head | null }>({ ...query, values: [sinceId] });
  const { recent_from, asked, ...head } = rows.find((row) => row.head)!.head!;
  return {
    ...head,
    recentFromMs: new Map(recent_from),
    asked: sinceId === undefined ? undefined : asked,
    accounts: rows.flatMap(({ head, ...row }) => (head ? [] : storedFrom(row))),
  };
}

function storedFrom({ revision, prices, recent, ...row }: StoredRow): StoredAccount {
  return {
    account: accountFrom(row),
    revision,
    prices: (prices ?? []).map(([fromMs, model, micros]) => ({ fromMs, model, priceMicros: BigInt(micros) })),
    recent: new Map(
      recent?.map(([region, receivedMs, bucketMs, ...counts]) => [
        minuteKey(region, receivedMs, bucketMs),
        countsFrom(counts),
      ]),
    ),
  };
}
