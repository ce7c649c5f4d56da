import { hash } from 'node:crypto';
import type { CohortKey } from '../../shared/counting/checkpoint.ts';
import { formatSecond, MINUTE_MS } from '../../shared/time.ts';
import { COST_UNIT, type Cohort, type Totals } from './cohort.ts';

const NAMESPACE_BYTES = 16;
const MAX_NAME_BYTES = 1024;
const MAX_CACHED_MINUTES = 4096;

/** Writes buckets as the JSON of `AggregateRecord`. */
export class RecordWriter {
  readonly #region: string;
  readonly #hashed = Buffer.alloc(NAMESPACE_BYTES + MAX_NAME_BYTES);
  readonly #minutes = new Map<number, string>();

  constructor(pipelineId: string, region: string) {
    this.#region = JSON.stringify(region);
    this.#hashed.write(pipelineId.replaceAll('-', ''), 'hex');
  }

  json(cohort: Cohort, row: number, [adId, minute, impressions, clicks, invalidClicks, low, high]: Totals): string {
    const { key, uuids } = cohort;
    const ad = JSON.stringify(adId);
    let uuid = uuids.get(row);
    if (uuid === undefined) uuids.set(row, (uuid = this.#uuid(bucketName(ad, minute * MINUTE_MS, key))));
    const cost = high === 0 ? low : BigInt(high) * BigInt(COST_UNIT) + BigInt(low);
    return (
      `{"record_uuid":"${uuid}","revision":${impressions + clicks + invalidClicks},` +
      `"bucket_minute":"${this.#minute(minute)}","ad_id":${ad},"region":${this.#region},` +
      `"impressions":${impressions},"clicks":${clicks},"invalid_clicks":${invalidClicks},"cost_micros":${cost},` +
      `"late":${key.late},"received_minute":"${this.#minute(key.minuteMs / MINUTE_MS)}"}`
    );
  }

  /** UUID version 5 under the pipeline's id. It is the hot path of a backfill, so a test holds it equal to `uuid`'s. */
  #uuid(name: string): string {
    const hex = hash('sha1', this.#hashed.subarray(0, NAMESPACE_BYTES + this.#hashed.write(name, NAMESPACE_BYTES)));
    const variant = '89ab'[parseInt(hex[16]!, 16) & 3]!;
    return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-5${hex.slice(13, 16)}-${variant}${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
  }

  #minute(minute: number): string {
    let text = this.#minutes.get(minute);
    if (text === undefined) {
      if (this.#minutes.size === MAX_CACHED_MINUTES) this.#minutes.clear();
      this.#minutes.set(minute, (text = formatSecond(minute * MINUTE_MS)));
    }
    return text;
  }
}

/** A JSON array, so that no two keys share a name. Stores hold these UUIDs: the recipe must never change. */
function bucketName(adJson: string, minuteMs: number, key: CohortKey): string {
  return key.late ? `[${adJson},${minuteMs},${key.minuteMs},${key.offsetBlock},${key.era}]` : `[${adJson},${minuteMs}]`;
}
