import { AdtallyError, messageOf } from '../../runtime/errors.ts';
import { idFault } from '../event/parse.ts';
import { WrittenRecords } from './as-written.ts';
import { checkedMinute } from './minute.ts';

/**
 * What `ad-aggregates` and `ad-aggregates-live` hold, as JSON keyed by ad. Later releases may add fields. One that
 * changed their meaning would say so in a `format` field, which is 1 when absent.
 */
export interface AggregateRecord {
  record_uuid: string;
  /** The number of events in the bucket. Of two records with one UUID, the higher revision holds. */
  revision: number;
  bucket_minute: string;
  ad_id: string;
  region: string;
  impressions: number;
  clicks: number;
  invalid_clicks: number;
  /** Read as 0 from a record that lacks it. */
  invalid_impressions: number;
  /** A JSON integer that may pass 2^53, and 2^63 too. */
  cost_micros: bigint;
  late: boolean;
  received_minute: string;
}

const RECORD_FORMAT = 1;
const MAX_RECORD_BYTES = 16 * 1024;
const MAX_COST_MICROS = 10n ** 28n;
const UUID = /^[\da-f]{8}-[\da-f]{4}-[\da-f]{4}-[\da-f]{4}-[\da-f]{12}$/i;

/** Throws `unreadable_record` for bytes that are no record, and `newer_format` for one that a later release wrote. */
export function parseRecord(bytes: Buffer | null): AggregateRecord {
  if (bytes === null) throw unreadable('it has no value');
  if (bytes.length > MAX_RECORD_BYTES) throw unreadable(`it is longer than ${MAX_RECORD_BYTES} bytes`);
  return new WrittenRecords(bytes).read(0, bytes.length) ?? parseAnyJson(bytes.toString());
}

function parseAnyJson(text: string): AggregateRecord {
  const fields = parseJson(text);
  if (typeof fields.format === 'number' && fields.format > RECORD_FORMAT) {
    throw new AdtallyError('newer_format', `A newer release wrote this record, in format ${fields.format}. Upgrade.`);
  }
  if (typeof fields.record_uuid !== 'string' || !UUID.test(fields.record_uuid))
    throw unreadable('record_uuid is no UUID');
  if (typeof fields.late !== 'boolean') throw unreadable('late is neither true nor false');
  return {
    record_uuid: fields.record_uuid.toLowerCase(),
    revision: count(fields, 'revision'),
    bucket_minute: minute(fields, 'bucket_minute'),
    ad_id: name(fields, 'ad_id'),
    region: name(fields, 'region'),
    impressions: count(fields, 'impressions'),
    clicks: count(fields, 'clicks'),
    invalid_clicks: count(fields, 'invalid_clicks'),
    invalid_impressions: fields.invalid_impressions === undefined ? 0 : count(fields, 'invalid_impressions'),
    cost_micros: cost(fields, text),
    late: fields.late,
    received_minute: minute(fields, 'received_minute'),
  };
}

type Fields = Record<string, unknown>;

function parseJson(text: string, reviver?: (key: string, value: unknown, context?: { source?: string }) => unknown) {
  try {
    return (JSON.parse(text, reviver) ?? {}) as Fields;
  } catch (error) {
    throw unreadable(`it is not JSON (${messageOf(error)})`);
  }
}

function count(fields: Fields, field: string): number {
  const value = fields[field];
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw unreadable(`${field} is not a whole number of zero or more`);
}

/** Only a sum that a float cannot hold is read again, from its digits. */
function cost(fields: Fields, text: string): bigint {
  if (typeof fields.cost_micros !== 'number' || fields.cost_micros <= Number.MAX_SAFE_INTEGER) {
    return BigInt(count(fields, 'cost_micros'));
  }
  const digits = parseJson(text, (key, value, context) =>
    key === 'cost_micros' ? context?.source : value,
  ).cost_micros;
  if (typeof digits === 'string' && /^\d+$/.test(digits) && BigInt(digits) <= MAX_COST_MICROS) return BigInt(digits);
  throw unreadable('cost_micros is not a whole number from 0 to 10^28');
}

function name(fields: Fields, field: string): string {
  const value = fields[field];
  const fault = typeof value === 'string' ? idFault(value) : 'is not a string';
  if (fault !== undefined) throw unreadable(`${field} ${fault}`);
  return value as string;
}

function minute(fields: Fields, field: string): string {
  const value = fields[field];
  const text = typeof value === 'string' ? checkedMinute(value) : undefined;
  if (text === undefined) throw unreadable(`${field} is not a minute such as 2024-05-01T12:34:00Z`);
  return text;
}

function unreadable(reason: string): AdtallyError {
  return new AdtallyError('unreadable_record', `The record cannot be read: ${reason}.`);
}
