const MEASURES = ['impressions', 'clicks', 'invalid_clicks', 'invalid_impressions', 'spend_micros'] as const;

export type Totals = Record<(typeof MEASURES)[number], bigint>;
/** As the driver gives them. */
export type TotalsRow = Record<keyof Totals, string | null>;

export const NO_TOTALS: Totals = {
  impressions: 0n,
  clicks: 0n,
  invalid_clicks: 0n,
  invalid_impressions: 0n,
  spend_micros: 0n,
};

/** For a select list. */
export const TOTALS_COLUMNS = MEASURES.join(', ');
/** For `json_build_object`, whose numbers would lose digits on their way here. */
export const TOTALS_AS_TEXT = MEASURES.map((measure) => `'${measure}', ${measure}::text`).join(', ');

export function totalsOf(row: Partial<TotalsRow> | null): Totals {
  return {
    impressions: BigInt(row?.impressions ?? 0),
    clicks: BigInt(row?.clicks ?? 0),
    invalid_clicks: BigInt(row?.invalid_clicks ?? 0),
    invalid_impressions: BigInt(row?.invalid_impressions ?? 0),
    spend_micros: BigInt(row?.spend_micros ?? 0),
  };
}

export function plus(a: Totals, b: Totals): Totals {
  return {
    impressions: a.impressions + b.impressions,
    clicks: a.clicks + b.clicks,
    invalid_clicks: a.invalid_clicks + b.invalid_clicks,
    invalid_impressions: a.invalid_impressions + b.invalid_impressions,
    spend_micros: a.spend_micros + b.spend_micros,
  };
}

/** A retraction does not change it, since it moves events to the invalid ones. */
export function eventCount(totals: Totals): bigint {
  return totals.impressions + totals.clicks + totals.invalid_clicks + totals.invalid_impressions;
}
