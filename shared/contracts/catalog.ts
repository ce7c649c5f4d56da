import type { Static } from 'typebox';
import { AdtallyError, messageOf } from '../runtime/errors.ts';
import { checkerOf, type Builder } from './checker.ts';
import { BILLING_MODELS } from './pricing.ts';
import { retractedBlock } from './retraction.ts';

/**
 * The messages of the compacted topic `ad-catalog`: JSON, keyed by `catalogKey`. Each holds the whole state of one
 * thing, or says that it is gone. Of two messages with one key the higher `version` holds, so repeats and order do
 * not matter. Later releases may add fields; one that changed their meaning would raise `format`.
 *
 * A campaign's spend is that of its ads' records, each at the price in force at its `bucket_minute` (see pricing.ts),
 * plus its adjustments. An advertiser's is that of its campaigns. An ad's has no adjustments.
 */
export const CATALOG_FORMAT = 2;

/** The lowest format that holds the message. A reader of format 1 stops at any other kind, and so misses nothing. */
export function formatOf({ kind }: Pick<CatalogMessage, 'kind'>): number {
  return ['advertiser', 'campaign', 'ad', 'adjustment'].includes(kind) ? 1 : CATALOG_FORMAT;
}

function schemas(Type: Builder) {
  const Id = Type.String({ minLength: 1, maxLength: 256 });
  /** Decimal digits in a string, since a JSON number would lose the last of them. */
  const Micros = Type.String({ pattern: '^-?\\d{1,28}$' });
  const EpochMs = Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER });

  const envelope = {
    format: Type.Integer({ minimum: 1, maximum: CATALOG_FORMAT }),
    id: Id,
    /** Needs 53 bits. */
    version: Type.Integer({ minimum: 1, maximum: Number.MAX_SAFE_INTEGER }),
  };

  const budget = {
    name: Type.Union([Type.String(), Type.Null()]),
    /** ISO 4217. A campaign has its advertiser's. */
    currency: Type.String(),
    time_zone: Type.String(),
    daily_budget_micros: Type.Union([Micros, Type.Null()]),
    lifetime_budget_micros: Type.Union([Micros, Type.Null()]),
  };

  return {
    advertiser: Type.Object({ ...envelope, kind: Type.Literal('advertiser'), ...budget }),
    campaign: Type.Object({
      ...envelope,
      kind: Type.Literal('campaign'),
      ...budget,
      advertiser_id: Type.Union([Id, Type.Null()]),
      /** The whole history, in rising order of `from_ms`. The first is from 0. `price_micros` is 0 for `auction`. */
      prices: Type.Array(Type.Object({ from_ms: EpochMs, model: Type.Enum(BILLING_MODELS), price_micros: Micros }), {
        minItems: 1,
      }),
    }),
    /** An ad is in one campaign at a time, with all its records. */
    ad: Type.Object({ ...envelope, kind: Type.Literal('ad'), campaign_id: Id }),
    /** It belongs to no ad and no region, and counts in the minute that starts at `minute_ms`. */
    adjustment: Type.Object({
      ...envelope,
      kind: Type.Literal('adjustment'),
      campaign_id: Id,
      minute_ms: EpochMs,
      amount_micros: Micros,
      reason: Type.String(),
    }),
    /** Takes the key of an ad that has left its campaign, or of a campaign or an advertiser that was deleted. */
    removal: Type.Object({
      ...envelope,
      kind: Type.Literal('removal'),
      of: Type.Enum(['ad', 'campaign', 'advertiser']),
    }),
    retracted: Type.Object({ ...envelope, kind: Type.Literal('retracted'), ...retractedBlock(Type) }),
  };
}

type Schemas = ReturnType<typeof schemas>;
const checkerFor = (kind: keyof Schemas) => checkerOf((Type) => schemas(Type)[kind], unreadable);
const CHECKERS = new Map(
  Object.entries({
    advertiser: checkerFor('advertiser'),
    campaign: checkerFor('campaign'),
    ad: checkerFor('ad'),
    adjustment: checkerFor('adjustment'),
    removal: checkerFor('removal'),
    retracted: checkerFor('retracted'),
  } satisfies Record<keyof Schemas, unknown>),
);

export type AdvertiserMessage = Static<Schemas['advertiser']>;
export type CampaignMessage = Static<Schemas['campaign']>;
export type AdMessage = Static<Schemas['ad']>;
export type AdjustmentMessage = Static<Schemas['adjustment']>;
export type RemovalMessage = Static<Schemas['removal']>;
export type RetractedMessage = Static<Schemas['retracted']>;
export type CatalogMessage =
  AdvertiserMessage | CampaignMessage | AdMessage | AdjustmentMessage | RemovalMessage | RetractedMessage;

export function catalogKey({ kind, of, id }: Pick<CatalogMessage, 'kind' | 'id'> & { of?: string }): string {
  return `${of ?? kind}:${id}`;
}

/** Throws `unreadable_record` for bytes that are no message, and `newer_format` for one that a later release wrote. */
export function parseCatalogMessage(bytes: Buffer | null): CatalogMessage {
  let fields: { format?: unknown; kind?: unknown };
  try {
    fields = (JSON.parse(bytes?.toString() ?? '') ?? {}) as typeof fields;
  } catch (error) {
    throw unreadable(`it is not JSON (${messageOf(error)})`);
  }
  if (typeof fields.format === 'number' && fields.format > CATALOG_FORMAT) {
    throw new AdtallyError('newer_format', `A newer release wrote the catalog, in format ${fields.format}. Upgrade.`);
  }
  const check = CHECKERS.get(fields.kind as string);
  if (!check) throw unreadable(`its kind is none of ${[...CHECKERS.keys()].join(', ')}`);
  return check(fields);
}

function unreadable(reason: string): AdtallyError {
  return new AdtallyError('unreadable_record', `The catalog message cannot be read: ${reason}.`);
}
