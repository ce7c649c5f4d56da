import { secondOf } from '../../../shared/contracts/record/minute.ts';
import type { Progress } from '../../../shared/contracts/record/progress.ts';
import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import type { FeedBatch, FeedSource } from '../../../shared/contracts/record/store.ts';

const MAX_UNREADABLE_BYTES = 128 * 1024;
/** An edit may have to wait for one transaction, so each is short. */
export const RECORDS_EACH_TRANSACTION = 5000;

/** Records that were put in another order do not show how far their source has been stored, so their batch says it. */
export interface LedgerBatch extends FeedBatch {
  closedThrough?: string;
}

/**
 * Only a region's own `ad-aggregates` shows that all its earlier records have been read. The live topic runs ahead of
 * it, and a mirror may have started late or have moved records to other partitions.
 */
export function movesHorizon(source: FeedSource, record: AggregateRecord): boolean {
  return source.stream === 'closed' && source.cluster === record.region;
}

/** The `received_minute` to which the batch moves its partition's horizon, or '' if it does not. */
export function closedThrough(batch: LedgerBatch): string {
  if (batch.closedThrough !== undefined) return batch.closedThrough;
  let latest = '';
  for (const record of batch.records) {
    if (record.received_minute > latest && movesHorizon(batch.source, record)) latest = record.received_minute;
  }
  return latest;
}

/** A record, and its partition in its own region's topics if it was read there. That partition's horizon prunes it. */
export interface Revision {
  record: AggregateRecord;
  ownPartition: number | undefined;
}

/** The highest revision of each UUID. */
export function highestRevisions(batches: FeedBatch[]): Revision[] {
  const highest = new Map<string, Revision>();
  for (const { source, records } of batches) {
    for (const record of records) {
      const ownPartition = source.cluster === record.region ? source.partition : undefined;
      const known = highest.get(record.record_uuid);
      if (!known) highest.set(record.record_uuid, { record, ownPartition });
      else if (known.record.revision < record.revision) known.record = record;
      if (known && source.stream === 'closed') known.ownPartition = ownPartition ?? known.ownPartition;
    }
  }
  return [...highest.values()];
}

/** The arguments of `apply_records`, in columns. */
export function recordArguments(revisions: Revision[]): unknown[] {
  const records = revisions.map(({ record }) => record);
  // Values that need no quoting are joined here, several times faster than the driver would do it.
  const plain = (pick: (record: AggregateRecord) => string | number | bigint | boolean) =>
    `{${records.map(pick).join()}}`;
  return [
    plain((record) => record.record_uuid),
    plain((record) => record.revision),
    plain((record) => secondOf(record.bucket_minute)),
    plain((record) => secondOf(record.received_minute)),
    textArray(records.map((record) => record.ad_id)),
    textArray(records.map((record) => record.region)),
    plain((record) => record.impressions),
    plain((record) => record.clicks),
    plain((record) => record.invalid_clicks),
    plain((record) => record.invalid_impressions),
    plain((record) => record.cost_micros),
    plain((record) => record.late),
    `{${revisions.map(({ ownPartition }) => ownPartition ?? 'NULL').join()}}`,
  ];
}

/** Left to the driver where there is anything to escape. */
function textArray(texts: string[]): string | string[] {
  return texts.length === 0 || /["\\]/.test(texts.join('')) ? texts : `{"${texts.join('","')}"}`;
}

/** The arguments of `advance_feed`. */
export function feedArguments(batches: LedgerBatch[]): string[] {
  const progress = batches.flatMap((batch) => batch.progress);
  const claims = progress.map(({ region, pipelineId, homePartitions }) => ({
    region,
    pipeline_id: pipelineId,
    home_partitions: homePartitions,
  }));
  const reached = [...Map.groupBy(progress, ({ region, partition }) => `${partition} ${region}`).values()].map(
    furthest,
  );
  const closed = batches.flatMap((batch) => {
    const [{ cluster, partition }, minute] = [batch.source, closedThrough(batch)];
    return minute ? [{ region: cluster, partition, closed_through: minute }] : [];
  });
  const unreadable = batches.flatMap(({ source, unreadable }) =>
    unreadable.map(({ offset, value, reason }) => ({
      ...source,
      record_offset: offset,
      value: value && `\\x${value.toString('hex', 0, MAX_UNREADABLE_BYTES)}`,
      // The reason may quote the record, and Postgres stores no NUL and no half of a surrogate pair.
      reason: reason.toWellFormed().replaceAll('\0', '\ufffd'),
    })),
  );
  const positions = batches.map(({ source, nextOffset }) => ({ ...source, next_offset: nextOffset }));
  return [claims, reached, closed, unreadable, positions].map((rows) => JSON.stringify(rows));
}

/** Of reports for one partition. The offset and the watermark each only rise. */
function furthest(reports: Progress[]) {
  const [last] = reports.toSorted((a, b) => (b.era ?? 0) - (a.era ?? 0) || b.offset - a.offset);
  const { region, partition, era = 0, offset } = last!;
  return {
    region,
    partition,
    era,
    input_offset: offset,
    watermark_ms: Math.max(...reports.map((each) => each.watermarkMs)),
  };
}
