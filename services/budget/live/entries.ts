import { priceAt, spendMicros } from '../../../shared/contracts/pricing.ts';
import { localDay } from '../../../shared/contracts/zones.ts';
import type { Queryable } from '../../../shared/stores/postgres.ts';
import { readEntries, type EntryRange, type EntryRow } from '../ledger/history.ts';
import type { Replica } from './replica.ts';

type Place = Pick<EntryRow, 'bucket_minute' | 'sort_uuid'>;

/** Postgres's entries, with the revisions that it lacks so far, so that they add up to the spend that is shown. */
export async function readLiveEntries(
  client: Queryable,
  replica: Replica,
  adId: string,
  range: EntryRange,
  limit: number,
) {
  const { from, to, after } = range;
  await replica.refresh();
  const recent = recentEntries(replica, adId).filter(
    (entry) =>
      (!from || entry.bucket_minute >= from) &&
      (!to || entry.bucket_minute < to) &&
      (!after || inOrder({ bucket_minute: after.minute, sort_uuid: after.uuid }, entry) < 0),
  );
  const stored = await readEntries(client, adId, range, limit);
  const revisions = new Map(stored.map((entry) => [entry.record_uuid, Number(entry.revision)]));
  const newer = recent.filter((entry) => Number(entry.revision) > (revisions.get(entry.record_uuid) ?? -1));
  const replaced = new Set(newer.map((entry) => entry.record_uuid));
  return [...stored.filter((entry) => !replaced.has(entry.record_uuid)), ...newer].sort(inOrder).slice(0, limit);
}

function inOrder(a: Place, b: Place): number {
  const byUuid = Number(a.sort_uuid > b.sort_uuid) - Number(a.sort_uuid < b.sort_uuid);
  return a.bucket_minute.getTime() - b.bucket_minute.getTime() || byUuid;
}

function recentEntries(replica: Replica, adId: string): EntryRow[] {
  const id = replica.campaignOf(adId) ?? '';
  const zone = replica.account({ scope: 'campaign', id })?.time_zone ?? 'UTC';
  return replica.recent.recordsOf(adId).map((record) => {
    const { region, bucketMs, receivedMs } = record.minute;
    const price = priceAt(replica.accounts.pricesOf(id), bucketMs);
    return {
      kind: 'record',
      record_uuid: record.record_uuid,
      sort_uuid: record.record_uuid,
      revision: String(record.revision),
      records: '1',
      bucket_minute: new Date(bucketMs),
      last_minute: new Date(bucketMs),
      received_minute: new Date(receivedMs),
      date: localDay(zone, bucketMs).date,
      region,
      late: receivedMs !== bucketMs,
      impressions: String(record.impressions),
      clicks: String(record.clicks),
      invalid_clicks: String(record.invalid_clicks),
      invalid_impressions: String(record.invalid_impressions),
      cost_micros: String(record.cost_micros),
      spend_micros: String(spendMicros(record, price)),
      model: price.model,
      price_micros: String(price.priceMicros),
    };
  });
}
