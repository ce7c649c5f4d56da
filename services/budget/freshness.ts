import { freshnessOf } from '../../shared/feed/freshness.ts';
import { expectedRegions } from '../../shared/feed/regions.ts';
import type { Progress } from '../../shared/record/progress.ts';
import type { Settings } from '../../shared/settings/schema.ts';
import { formatSecond } from '../../shared/time.ts';

/** What every answer with a figure in it says of how fresh the figure is. */
export interface FreshnessFields {
  complete_through: string | null;
  stale: boolean;
  stale_regions: string[];
}

export function freshnessFields(progress: Progress[], nowMs: number, settings: Settings): FreshnessFields {
  const { completeThroughMs, stale, regions } = freshnessOf(progress, expectedRegions(settings), nowMs, settings);
  return {
    complete_through: completeThroughMs === undefined ? null : formatSecond(completeThroughMs),
    stale,
    stale_regions: regions.filter((region) => region.stale).map(({ region }) => region),
  };
}
