import { MINUTE_MS } from '../../runtime/time.ts';

export const MAX_EVENT_BYTES = 64 * 1024;
export const MAX_EVENT_DEPTH = 32;
export const MAX_ID_BYTES = 256;
export const MAX_COST_MICROS = 1e12;
export const MIN_TIME_MS = Date.UTC(2000, 0, 1);
export const MAX_AHEAD_MS = 10 * MINUTE_MS;
/** Since the year 2000, the size of an epoch time tells its unit. Past the last of these it is in nanoseconds. */
export const EPOCH_SECONDS_BELOW = 1e11;
export const EPOCH_MILLISECONDS_BELOW = 1e14;
export const EPOCH_MICROSECONDS_BELOW = 1e17;

/**
 * How events are read. Edition 2 adds `adtally_invalid`, `adtally_issued`, placeholder ids, costs that a float has
 * blurred, epoch microseconds and nanoseconds, a limit to a window of late buckets, and closing in slices. The counting
 * history names the edition of each offset, so a change needs a new one.
 */
export const EVENT_EDITION = 2;

/** A sender's own verdict on an event. If it holds a reason, the event counts as invalid and is free. */
export const INVALID_FIELD = 'adtally_invalid';
export const MAX_REASON_BYTES = 32;
const REASON = new RegExp(`^[a-z_]{1,${MAX_REASON_BYTES}}$`);

/**
 * When the event's id was made, in whole epoch milliseconds. Such an event is billed at most once however late a copy
 * comes: where the aggregator could have forgotten the id, it counts as invalid, with the reason `EXPIRED`.
 */
export const ISSUED_FIELD = 'adtally_issued';
export const EXPIRED = 'expired';

export function isInvalidReason(value: unknown): value is string {
  return typeof value === 'string' && REASON.test(value);
}

export const EVENT_FIELDS = ['event_id', 'type', 'ad_id', 'timestamp', 'cost_micros', 'impression_id'] as const;
export type EventField = (typeof EVENT_FIELDS)[number];

/** An event as it is sent. Further fields are carried along to the archive. */
export interface AdEvent {
  event_id: string | number;
  type: 'impression' | 'click';
  ad_id: string | number;
  /** RFC 3339, or an epoch time in seconds, milliseconds, microseconds or nanoseconds. Absent: the arrival time. */
  timestamp?: string | number | null;
  cost_micros?: number | null;
  impression_id?: string | number | null;
  /** Why the event is not to be billed, in 1 to 32 of a-z and _, such as `bot`. */
  adtally_invalid?: string | null;
  [extra: string]: unknown;
}

/** An event that passed validation. */
export interface ValidEvent {
  /** Undefined only under MISSING_ID=count. */
  eventId: string | undefined;
  adId: string;
  click: boolean;
  timeMs: number;
  costMicros: number;
  /** Only on a click. */
  impressionId: string | undefined;
  /** The reason in `adtally_invalid`. */
  invalid?: string;
  /** The time in `adtally_issued`. */
  issuedMs?: number;
}

/** The settings that decide whether an event is valid. */
export interface EventRules {
  /** Undefined in a history that was written under edition 1. */
  edition: number | undefined;
  missingId: 'reject' | 'count';
  maxEventAgeMs?: number | undefined;
  /** What becomes of an event from the future or from too long ago. Absent: `reject`. */
  wrongTime?: 'reject' | 'arrival';
}

export function hasEdition2({ edition }: EventRules): boolean {
  return edition !== undefined && edition >= 2;
}

export type RejectionCode =
  | 'empty'
  | 'too_large'
  | 'too_deep'
  | 'invalid_utf8'
  | 'invalid_json'
  | 'not_an_object'
  | 'missing_event_id'
  | 'invalid_event_id'
  | 'missing_ad_id'
  | 'invalid_ad_id'
  | 'invalid_impression_id'
  | 'invalid_type'
  | 'invalid_timestamp'
  | 'timestamp_too_old'
  | 'timestamp_in_future'
  | 'invalid_cost'
  | 'dedup_unknown';

/** Why an event cannot be counted. A value, not an exception: a flood of bad input must stay cheap. */
export class Rejection {
  readonly code: RejectionCode;
  readonly message: string;

  constructor(code: RejectionCode, message: string) {
    this.code = code;
    this.message = message;
  }
}
