import type { Static } from 'typebox';
import { v5 } from 'uuid';
import { AdtallyError, messageOf } from '../../runtime/errors.ts';
import { checkerOf, type Builder } from '../checker.ts';
import { MAX_ORDER_LINES, MAX_QUANTITY, MAX_VALUE_MICROS, orderKey, type OrderId } from './order.ts';

export const DECISION_FORMAT = 1;
/** Why a line has no touch. */
export const REASONS = ['unknown_user', 'outside_window', 'no_matching_ad'] as const;

/** The same in every region, so that an order which reaches two of them is one order. It must never change. */
const UUID_NAMESPACE = Buffer.from('7d1f0c5a3b9e4e26a4c85f0e92d6b713', 'hex');
/** Kafka takes 1 MB by default. Without dimensions, the largest order stays below this. */
const MAX_DECISION_BYTES = 900 * 1024;

function decisionSchema(Type: Builder) {
  const whole = (maximum: number) => Type.Integer({ minimum: 0, maximum });
  const Time = whole(Date.UTC(2106, 0, 1));

  const CreditSchema = Type.Object({
    ad_id: Type.String(),
    event_id: Type.String(),
    type: Type.Enum(['impression', 'click']),
    time_ms: Time,
    /** `direct` if the touch has the line's product. */
    match: Type.Enum(['direct', 'halo']),
    /** The field of the order that led to it. */
    via: Type.Enum(['user_id', 'click_id']),
    /** Pipeline, era, partition and offset. */
    position: Type.Tuple([Type.String(), whole(2 ** 32 - 1), whole(2 ** 32 - 1), whole(Number.MAX_SAFE_INTEGER)]),
    dimensions: Type.Record(Type.String(), Type.String()),
  });

  const LineSchema = Type.Object({
    product_id: Type.String(),
    advertiser_id: Type.String(),
    quantity: whole(MAX_QUANTITY),
    value_micros: whole(MAX_VALUE_MICROS),
    /** One of these two is null. */
    touch: Type.Union([CreditSchema, Type.Null()]),
    reason: Type.Union([Type.Enum(REASONS), Type.Null()]),
  });

  return Type.Object({
    record_uuid: Type.String({ pattern: '^[\\da-f]{8}(-[\\da-f]{4}){3}-[\\da-f]{12}$' }),
    order_id: Type.String({ minLength: 1 }),
    source: Type.String(),
    revision: whole(Number.MAX_SAFE_INTEGER),
    /** Counts the order's decisions, from 1. */
    decision: whole(2 ** 32 - 1),
    region: Type.String(),
    user_id: Type.String(),
    click_id: Type.String(),
    time_ms: Time,
    currency: Type.String(),
    lines: Type.Array(LineSchema, { maxItems: MAX_ORDER_LINES }),
  });
}
const check = checkerOf(decisionSchema, unreadable);

/** A record of `ad-attributions`: a whole order, with what each line is credited to. An absent text is ''. */
export type Decision = Static<ReturnType<typeof decisionSchema>>;
export type DecidedLine = Decision['lines'][number];
export type Credit = NonNullable<DecidedLine['touch']>;
export type Reason = (typeof REASONS)[number];

export function orderUuid(order: OrderId): string {
  return v5(Buffer.from(orderKey(order)), UUID_NAMESPACE);
}

/** Of two decisions on one order, the higher revision holds, then the higher number, then the higher region. */
export function outranks(one: Decision, other: Decision): boolean {
  const lead = one.revision - other.revision || one.decision - other.decision;
  return lead > 0 || (lead === 0 && one.region > other.region);
}

/** A decision that Kafka would refuse would stop its partition for good, so such a one loses its dimensions. */
export function encodeDecision(decision: Decision): Buffer {
  const encode = (lines: DecidedLine[]) => Buffer.from(JSON.stringify({ format: DECISION_FORMAT, ...decision, lines }));
  const bytes = encode(decision.lines);
  if (bytes.length <= MAX_DECISION_BYTES) return bytes;
  return encode(decision.lines.map((line) => ({ ...line, touch: line.touch && { ...line.touch, dimensions: {} } })));
}

/** Throws `unreadable_record` for bytes that are no decision, and `newer_format` for one that a later release wrote. */
export function parseDecision(bytes: Buffer | null): Decision {
  const text = bytes?.toString() ?? '';
  let fields: { format?: unknown };
  try {
    // ClickHouse refuses half of a surrogate pair, and with it the whole insert.
    fields = (JSON.parse(text, /\\ud/i.test(text) ? wellFormed : undefined) ?? {}) as typeof fields;
  } catch (error) {
    throw unreadable(`it is not JSON (${messageOf(error)})`);
  }
  if (typeof fields.format === 'number' && fields.format > DECISION_FORMAT) {
    throw new AdtallyError('newer_format', `A newer release wrote this decision, in format ${fields.format}. Upgrade.`);
  }
  return check(fields);
}

function wellFormed(key: string, value: unknown): unknown {
  if (key.isWellFormed() && (typeof value !== 'string' || value.isWellFormed())) return value;
  throw new Error('it holds half of a surrogate pair');
}

function unreadable(reason: string): AdtallyError {
  return new AdtallyError('unreadable_record', `The decision cannot be read: ${reason}.`);
}
