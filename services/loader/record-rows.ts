import { secondOf } from '../../shared/contracts/record/minute.ts';
import type { AggregateRecord } from '../../shared/contracts/record/record.ts';
import { RowBinary } from '../../shared/stores/row-binary.ts';

export const RECORD_COLUMNS = [
  'record_uuid',
  'revision',
  'bucket_minute',
  'ad_id',
  'region',
  'impressions',
  'clicks',
  'invalid_clicks',
  'invalid_impressions',
  'cost_micros',
  'late',
  'received_minute',
];

/** All but the text of the ad and the region. */
const FIXED_BYTES = 96;

/** Rows of `record_revisions`. Times go as epoch seconds, which no time zone setting can read differently. */
export function recordRows(records: AggregateRecord[]): Buffer {
  const rows = new RowBinary();
  for (const record of records) {
    rows.reserve(FIXED_BYTES + 3 * (record.ad_id.length + record.region.length));
    rows.uuid(record.record_uuid);
    rows.uint64(record.revision);
    rows.uint32(secondOf(record.bucket_minute));
    rows.text(record.ad_id);
    rows.text(record.region);
    rows.uint64(record.impressions);
    rows.uint64(record.clicks);
    rows.uint64(record.invalid_clicks);
    rows.uint64(record.invalid_impressions);
    rows.uint128(record.cost_micros);
    rows.uint8(Number(record.late));
    rows.uint32(secondOf(record.received_minute));
  }
  return rows.written();
}
