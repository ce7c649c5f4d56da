import { hash } from 'node:crypto';
import { MAX_ID_BYTES } from '../../shared/contracts/event/event.ts';
import { lateKeyParts } from '../../shared/counting/checkpoint.ts';
import { SliceRecord } from '../../shared/kafka/slice-record.ts';
import { formatSecond, MINUTE_MS } from '../../shared/runtime/time.ts';
import { COST_UNIT, type Window, type Totals } from './window.ts';
import { JsonWriter } from './json-writer.ts';

const BUFFER_BYTES = 256 * 1024;
/** The key, the ad id again with every byte escaped, and the other fields but the region. */
const MAX_RECORD_BYTES = 3 * MAX_ID_BYTES + 512;
const MAX_CACHED_MINUTES = 4096;

const UUID = Buffer.from('{"record_uuid":"00000000-0000-5000-0000-000000000000","revision":');
/** Where each of the first 32 hex digits of the hash goes. */
const UUID_PLACES = Uint8Array.from([...UUID.toString().matchAll(/\d/g)], ({ index }) => index);
const [VERSION_DIGIT, VARIANT_DIGIT] = [12, 16];
const BUCKET_MINUTE = Buffer.from(',"bucket_minute":');
const AD_ID = Buffer.from(',"ad_id":');
const CLICKS = Buffer.from(',"clicks":');
const INVALID_CLICKS = Buffer.from(',"invalid_clicks":');
const INVALID_IMPRESSIONS = Buffer.from(',"invalid_impressions":');
const COST = Buffer.from(',"cost_micros":');

/** Writes buckets as the JSON of `AggregateRecord`, keyed by ad. This is the hot path of a backfill. */
export class RecordWriter {
  readonly #namespace: Buffer;
  readonly #region: Buffer;
  readonly #name = new JsonWriter(MAX_RECORD_BYTES);
  readonly #minutes = new Map<number, Buffer>();
  #json = new JsonWriter(0);
  /** How the records of the last window end, and the names of their UUIDs. */
  #endings: { key: Window['key']; record: Buffer; name: Buffer } | undefined;

  constructor(pipelineId: string, region: string) {
    this.#namespace = Buffer.from(pipelineId.replaceAll('-', ''), 'hex');
    this.#region = Buffer.from(`,"region":${JSON.stringify(region)},"impressions":`);
  }

  write({ key, digests }: Window, row: number, totals: Totals): SliceRecord {
    const [adId, minute, impressions, clicks, invalidClicks, low, high, invalidImpressions = 0] = totals;
    if (this.#json.room < MAX_RECORD_BYTES + this.#region.length) this.#json = new JsonWriter(BUFFER_BYTES);
    const endings = this.#endings?.key === key ? this.#endings : (this.#endings = endingsOf(key));
    const json = this.#json;
    const keyStart = json.at;
    const valueStart = json.text(adId).at;
    json.copy(UUID).integer(impressions + clicks + invalidClicks + invalidImpressions);
    json.copy(BUCKET_MINUTE).copy(this.#minute(minute)).copy(AD_ID).quoted(adId);
    json.copy(this.#region).integer(impressions).copy(CLICKS).integer(clicks);
    json.copy(INVALID_CLICKS).integer(invalidClicks).copy(INVALID_IMPRESSIONS).integer(invalidImpressions).copy(COST);
    if (high === 0) json.integer(low);
    else json.text(String(BigInt(high) * BigInt(COST_UNIT) + BigInt(low)));
    json.copy(endings.record);
    placeUuid(json.bytes, valueStart, (digests[row] ??= this.#digest(adId, minute, endings.name)));
    return new SliceRecord(json.bytes, keyStart, valueStart, valueStart, json.at);
  }

  /**
   * UUID version 5 under the pipeline's id, of a JSON array: the ad, the minute in milliseconds and, for a late bucket,
   * the rest of its window's key. Stores hold these UUIDs, so the recipe must never change.
   */
  #digest(adId: string, minute: number, ending: Buffer): string {
    const name = this.#name;
    name.at = 0;
    name.copy(this.#namespace).text('[').quoted(adId).text(',');
    name.integer(minute * MINUTE_MS).copy(ending);
    return hash('sha1', name.bytes.subarray(0, name.at));
  }

  #minute(minute: number): Buffer {
    let text = this.#minutes.get(minute);
    if (text === undefined) {
      if (this.#minutes.size === MAX_CACHED_MINUTES) this.#minutes.clear();
      this.#minutes.set(minute, (text = Buffer.from(`"${formatSecond(minute * MINUTE_MS)}"`)));
    }
    return text;
  }
}

function endingsOf(key: Window['key']) {
  return {
    key,
    record: Buffer.from(`,"late":${key.late},"received_minute":"${formatSecond(key.minuteMs)}"}`),
    name: Buffer.from(key.late ? `,${lateKeyParts(key).join()}]` : ']'),
  };
}

/** A test holds the result equal to that of the `uuid` package. */
function placeUuid(bytes: Buffer, start: number, hex: string): void {
  for (let digit = 0; digit < UUID_PLACES.length; digit++) {
    if (digit !== VERSION_DIGIT) bytes[start + UUID_PLACES[digit]!] = hex.charCodeAt(digit);
  }
  bytes[start + UUID_PLACES[VARIANT_DIGIT]!] = '89ab'.charCodeAt(parseInt(hex[VARIANT_DIGIT]!, 16) & 3);
}
