import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import { HOUR_MS, MINUTE_MS } from '../../../shared/runtime/time.ts';
import { RecordTable, type Counts } from '../ledger/record-table.ts';

/** A record that came later than this after its minute is left to Postgres. sql/functions/is_recent.sql says the same. */
const RECENT_DELAY_MS = HOUR_MS;
/** Spend that is reported within this time follows from what is being served now. */
const LIVE_DELAY_MS = 5 * MINUTE_MS;
/** Past this many records, closed minutes keep only their sums. */
const RECORDS_KEPT = 1_200_000;
/** Records and sums together. At this many, reading waits for Postgres. */
const MOST_HELD = 2_500_000;

/** The records of one region that have the same `received_minute` and `bucket_minute`. */
export interface Minute {
  key: string;
  region: string;
  receivedMs: number;
  bucketMs: number;
  bucketMinute: string;
  /** Undefined once only the sums are kept. A row's tag is that of its sum, or 0. */
  records: RecordTable | undefined;
  /** By campaign. */
  sums: Map<string, CampaignSum>;
  sumsByTag: (CampaignSum | undefined)[];
}

export interface CampaignSum extends Counts {
  campaignId: string;
  minute: Minute;
  tag: number;
  /** What live traffic has added. Whoever takes the sum out of `changed` clears it. */
  live: Counts | undefined;
  /** For whoever prices it. */
  addition: unknown;
}

export function minuteKey(region: string, receivedMs: number, bucketMs: number): string {
  return `${receivedMs} ${bucketMs} ${region}`;
}

/** The newest records, and their sums for each campaign and minute. No sum is ever more than what was counted. */
export class RecentRecords {
  /** The sums that have changed since the caller last cleared this set. */
  readonly changed = new Set<CampaignSum>();
  readonly #campaignOf: (adId: string) => string | undefined;
  readonly #minutes = new Map<string, Minute>();
  readonly #keptFromMs = new Map<string, number>();
  #last: { record: AggregateRecord; minute: Minute | undefined } | undefined;

  constructor(campaignOf: (adId: string) => string | undefined) {
    this.#campaignOf = campaignOf;
  }

  get full(): boolean {
    return (
      this.#minutes.values().reduce((held, { records, sums }) => held + (records?.size ?? 0) + sums.size, 0) > MOST_HELD
    );
  }

  /** `nowMs` is given for a record that was just read from the live topic. */
  add(record: AggregateRecord, nowMs = Infinity): void {
    const minute = this.#minuteOf(record);
    if (!minute?.records) return;
    const { records } = minute;
    const { size } = records;
    const row = records.rowOf(record);
    if (row === size) records.setTag(row, this.#sumFor(minute, record.ad_id)?.tag ?? 0);
    const added = records.revise(row, record);
    const sum = minute.sumsByTag[records.tag(row)];
    if (!added || !sum) return;
    raise(sum, added);
    if (!sum.live) this.changed.add(sum);
    if (nowMs - minute.bucketMs <= LIVE_DELAY_MS + MINUTE_MS) sum.live = sum.live ? raise(sum.live, added) : added;
  }

  recordsOf(adId: string): (AggregateRecord & { minute: Minute })[] {
    return [...this.#minutes.values()].flatMap((minute) => {
      const { records, bucketMinute } = minute;
      return records?.rowsOf(adId, bucketMinute).map((row) => ({ ...records.record(row), minute })) ?? [];
    });
  }

  /** Of one campaign, or of all. */
  *sums(campaignId?: string): Generator<CampaignSum> {
    for (const { sums } of this.#minutes.values()) {
      if (campaignId === undefined) yield* sums.values();
      else if (sums.has(campaignId)) yield sums.get(campaignId)!;
    }
  }

  /** After ads have joined or left: moves the records of these ads, or of all, to their campaigns' sums. */
  regroup(adIds?: string[]): void {
    for (const minute of this.#minutes.values()) {
      const { records, bucketMinute } = minute;
      if (!records) continue;
      const rows = adIds?.flatMap((adId) => records.rowsOf(adId, bucketMinute)) ?? new Array(records.size).keys();
      for (const row of rows) {
        const [from, to] = [minute.sumsByTag[records.tag(row)], this.#sumFor(minute, records.adId(row))];
        if (from === to) continue;
        if (from) this.changed.add(raise(from, records.record(row), -1));
        if (to) this.changed.add(raise(to, records.record(row)));
        records.setTag(row, to?.tag ?? 0);
      }
    }
  }

  /** After an edit of the campaign. A sum whose records are gone may hold an ad that has left, so it is given up. */
  distrust(campaignId: string): void {
    for (const sum of this.sums(campaignId)) if (!sum.minute.records) this.changed.add(Object.assign(sum, noCounts()));
  }

  /** Forgets what the region received before that time, and takes no more of it. */
  keepFrom(region: string, fromMs: number): void {
    this.#keptFromMs.set(region, fromMs);
    this.#last = undefined;
    for (const minute of this.#minutes.values()) {
      if (minute.region !== region || minute.receivedMs >= fromMs) continue;
      for (const sum of minute.sums.values()) this.changed.add(Object.assign(sum, noCounts()));
      this.#minutes.delete(minute.key);
    }
  }

  /** Saves memory while Postgres is away. The region's records that were received before that time no longer change. */
  shed(region: string, closedBeforeMs: number): void {
    let count = this.#minutes.values().reduce((sum, { records }) => sum + (records?.size ?? 0), 0);
    for (const minute of this.#minutes.values()) {
      if (count <= RECORDS_KEPT) return;
      if (minute.region !== region || minute.receivedMs >= closedBeforeMs) continue;
      count -= minute.records?.size ?? 0;
      minute.records = undefined;
    }
  }

  #minuteOf(record: AggregateRecord): Minute | undefined {
    const { region, received_minute, bucket_minute } = record;
    const last = this.#last?.record;
    if (last?.bucket_minute === bucket_minute && last.received_minute === received_minute && last.region === region) {
      return this.#last!.minute;
    }
    const [receivedMs, bucketMs] = [Date.parse(received_minute), Date.parse(bucket_minute)];
    let minute: Minute | undefined;
    if (receivedMs - bucketMs <= RECENT_DELAY_MS && receivedMs >= (this.#keptFromMs.get(region) ?? 0)) {
      const key = minuteKey(region, receivedMs, bucketMs);
      minute = this.#minutes.get(key) ?? {
        key,
        region,
        receivedMs,
        bucketMs,
        bucketMinute: bucket_minute,
        records: new RecordTable(),
        sums: new Map(),
        sumsByTag: [undefined],
      };
      this.#minutes.set(key, minute);
    }
    this.#last = { record, minute };
    return minute;
  }

  #sumFor(minute: Minute, adId: string): CampaignSum | undefined {
    const campaignId = this.#campaignOf(adId);
    if (campaignId === undefined) return undefined;
    let sum = minute.sums.get(campaignId);
    if (!sum) {
      sum = newSum(campaignId, minute);
      minute.sums.set(campaignId, sum);
      minute.sumsByTag.push(sum);
    }
    return sum;
  }
}

export function noCounts(): Counts {
  return { impressions: 0, clicks: 0, invalid_clicks: 0, invalid_impressions: 0, cost_micros: 0n };
}

/** One literal, since a spread would spill the fields into a second object. */
function newSum(campaignId: string, minute: Minute): CampaignSum {
  return {
    impressions: 0,
    clicks: 0,
    invalid_clicks: 0,
    invalid_impressions: 0,
    cost_micros: 0n,
    campaignId,
    minute,
    tag: minute.sumsByTag.length,
    live: undefined,
    addition: undefined,
  };
}

function raise<Target extends Counts>(target: Target, by: Counts, sign: 1 | -1 = 1): Target {
  target.impressions += sign * by.impressions;
  target.clicks += sign * by.clicks;
  target.invalid_clicks += sign * by.invalid_clicks;
  target.invalid_impressions += sign * by.invalid_impressions;
  target.cost_micros = sign > 0 ? target.cost_micros + by.cost_micros : target.cost_micros - by.cost_micros;
  return target;
}
