import { priceAt } from '../../../shared/contracts/pricing.ts';
import { localDay } from '../../../shared/contracts/zones.ts';
import type { Queryable } from '../../../shared/stores/postgres.ts';
import { accountFrom, accountsSql, type Account, type AccountRow } from '../ledger/accounts.ts';
import { readDays, type DayRange } from '../ledger/history.ts';
import { eventCount, NO_TOTALS } from '../ledger/totals.ts';
import { unstored } from './amounts.ts';
import { LiveAccount } from './live-account.ts';
import type { Replica } from './replica.ts';
import { COUNTS_AS_JSON, countsFrom, type CountsRow } from './snapshot.ts';

const AD = accountsSql(
  `SELECT 'ad'::text, $1::text`,
  `, (
    SELECT json_object_agg(record_uuid, json_build_array(${COUNTS_AS_JSON})) FROM ledger
    WHERE ad_id = $1 AND bucket_minute = ANY ($2)
  ) AS records`,
);

/** The account, then that whose caps bind it too, as of the replica's last refresh. Empty if it is unknown. */
export function holderChain(replica: Replica, scope: 'campaign' | 'advertiser', id: string): Account[] {
  const account = replica.account({ scope, id });
  if (!account) return [];
  return [
    account,
    ...(account.advertiser_id === null ? [] : holderChain(replica, 'advertiser', account.advertiser_id)),
  ];
}

/** An ad's own totals are read from Postgres, with the revisions that it has of the ad's recent records. */
export async function adChain(client: Queryable, replica: Replica, adId: string): Promise<Account[]> {
  const campaignId = replica.campaignOf(adId);
  const holders = campaignId === undefined ? [] : holderChain(replica, 'campaign', campaignId);
  const prices = replica.accounts.pricesOf(campaignId ?? '');
  const recent = replica.recent.recordsOf(adId);
  const { rows } = await client.query<AccountRow & { records: Record<string, CountsRow> | null }>({
    name: 'ad-account',
    text: AD,
    values: [adId, recent.map(({ minute }) => new Date(minute.bucketMs))],
  });
  const { records, ...row } = rows[0]!;
  const ad = new LiveAccount(accountFrom(row));
  for (const record of recent) {
    const stored = records?.[record.record_uuid];
    const { bucketMs } = record.minute;
    const amounts = unstored(record, stored && countsFrom(stored), priceAt(prices, bucketMs));
    if (amounts) ad.add(ad.day(localDay(holders[0]?.time_zone ?? 'UTC', bucketMs).date), amounts);
  }
  return [ad.current, ...holders];
}

/** Postgres's days. Where the account has counted more for a day, that is the fresher figure. */
export async function readLiveDays(client: Queryable, account: Account, range: DayRange, limit: number) {
  const { from = '', to = '9999', after = '' } = range;
  const stored = await readDays(client, account.scope, account.id, range, limit);
  const days = new Map(stored.map((each) => [each.day, each]));
  for (const [day, totals] of account.days) {
    const fresher = eventCount(totals) > eventCount(days.get(day) ?? NO_TOTALS);
    if (fresher && day >= from && day < to && day > after) days.set(day, { day, ...totals });
  }
  return [...days.values()].sort((a, b) => a.day.localeCompare(b.day)).slice(0, limit);
}
