import { spendMicros, type Price } from '../../../shared/contracts/pricing.ts';
import type { Counts } from '../ledger/record-table.ts';

/** Totals of a few minutes, whose counts need no bigint. */
export type Amounts = Omit<Counts, 'cost_micros'> & { spend_micros: bigint };

export function noAmounts(): Amounts {
  return { impressions: 0, clicks: 0, invalid_clicks: 0, invalid_impressions: 0, spend_micros: 0n };
}

export function less(amounts: Amounts | undefined, other: Amounts): Amounts {
  return {
    impressions: (amounts?.impressions ?? 0) - other.impressions,
    clicks: (amounts?.clicks ?? 0) - other.clicks,
    invalid_clicks: (amounts?.invalid_clicks ?? 0) - other.invalid_clicks,
    invalid_impressions: (amounts?.invalid_impressions ?? 0) - other.invalid_impressions,
    spend_micros: (amounts?.spend_micros ?? 0n) - other.spend_micros,
  };
}

export function raise(target: Amounts, by: Amounts): void {
  target.impressions += by.impressions;
  target.clicks += by.clicks;
  target.invalid_clicks += by.invalid_clicks;
  target.invalid_impressions += by.invalid_impressions;
  target.spend_micros += by.spend_micros;
}

export function isNothing({
  impressions,
  clicks,
  invalid_clicks,
  invalid_impressions,
  spend_micros,
}: Amounts): boolean {
  return impressions + clicks + invalid_clicks + invalid_impressions === 0 && spend_micros === 0n;
}

/**
 * What has been read and is not stored, at the price of its minute. Both sides are parts of what was counted, so
 * taking the higher of each count never counts anything twice.
 */
export function unstored(read: Counts, stored: Counts | undefined, price: Price): Amounts | undefined {
  const impressions = Math.max(0, read.impressions - (stored?.impressions ?? 0));
  const clicks = Math.max(0, read.clicks - (stored?.clicks ?? 0));
  const costMicros = read.cost_micros - (stored?.cost_micros ?? 0n);
  const cost_micros = costMicros > 0n ? costMicros : 0n;
  const amounts = {
    impressions,
    clicks,
    invalid_clicks: Math.max(0, read.invalid_clicks - (stored?.invalid_clicks ?? 0)),
    invalid_impressions: Math.max(0, read.invalid_impressions - (stored?.invalid_impressions ?? 0)),
    spend_micros: spendMicros({ impressions, clicks, cost_micros }, price),
  };
  return isNothing(amounts) ? undefined : amounts;
}
