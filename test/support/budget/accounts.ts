export function totals(spendMicros) {
  return {
    impressions: 0n,
    clicks: 0n,
    invalid_clicks: 0n,
    invalid_impressions: 0n,
    spend_micros: BigInt(spendMicros),
  };
}

/** A campaign with no limit and no spend, unless the fields say otherwise. `days` is spend by local date. */
export function account({ spend = 0, days = {}, ...fields } = {}) {
  return {
    scope: 'campaign',
    id: 'c',
    name: null,
    currency: 'USD',
    time_zone: 'UTC',
    daily_budget_micros: null,
    lifetime_budget_micros: null,
    advertiser_id: null,
    pacing: 'asap',
    starts_at: null,
    ends_at: null,
    paused: false,
    created_at: new Date(0),
    lifetime: totals(spend),
    days: new Map(Object.entries(days).map(([day, micros]) => [day, totals(micros)])),
    withheld: new Map(),
    replanned: null,
    liveSpendMicros: Number(spend),
    ...fields,
  };
}

/** What a pipeline reports once each partition has read up to the given log time, at the default lateness. */
export function progressAt(logTimesMs, region = 'default') {
  return logTimesMs.map((logTimeMs, partition) => ({
    region,
    pipelineId: region,
    partition,
    homePartitions: logTimesMs.length,
    offset: 0,
    watermarkMs: logTimeMs - 10_000,
  }));
}

/** As `Eligibility` takes them. */
export const views = (accounts) => accounts.map((current) => ({ current }));
