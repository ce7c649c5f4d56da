import type { Progress } from '../../../shared/contracts/record/progress.ts';
import type { FeedBatch } from '../../../shared/contracts/record/store.ts';
import { MINUTE_MS } from '../../../shared/runtime/time.ts';
import { furthest } from '../../../shared/stores/feed/batch.ts';
import type { Pool } from '../../../shared/stores/postgres.ts';
import type { HolderKey } from '../catalog/editing.ts';
import type { Account } from '../ledger/accounts.ts';
import type { Eligibility } from '../serving/eligibility.ts';
import { LiveAccounts } from './live-accounts.ts';
import { RecentRecords } from './recent-records.ts';
import { readSnapshot, type Snapshot } from './snapshot.ts';

/** Announcements are not kept for ever, so after a longer gap everything is read. */
const LONGEST_GAP_MS = 20 * MINUTE_MS;
/** Ads and campaigns that have gone stay in memory until everything is read, so that is done after this many changes. */
const MOST_CHANGES = 1_000_000;
/** The partitions' checkpoints come close together, and mostly touch the same campaigns. */
const GATHER_MS = 20;

/** This instance's copy of the books: Postgres's, and what the live topic holds beyond them. It feeds `Eligibility`. */
export class Replica {
  readonly recent: RecentRecords;
  readonly accounts: LiveAccounts;
  readonly #pool: Pool;
  readonly #eligibility: Eligibility;
  #stored: Pick<Snapshot, 'progress' | 'recentFromMs'> | undefined;
  #last: { id: string; readAtMs: number } | undefined;
  #invalidations = 0;
  #changes = 0;
  #liveProgress: Progress[] = [];
  /** By region: from which `received_minute` on no record is missing from `recent`. */
  readonly #wholeFromMs = new Map<string, number>();
  #running: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;
  #gathering: NodeJS.Timeout | undefined;

  constructor(pool: Pool, eligibility: Eligibility) {
    this.#pool = pool;
    this.#eligibility = eligibility;
    this.recent = new RecentRecords((adId) => eligibility.campaignOf(adId));
    this.accounts = new LiveAccounts(this.recent);
  }

  /** Whether the whole catalog has been read once. */
  get loaded(): boolean {
    return this.#stored !== undefined;
  }

  /** How far Postgres itself had come at the last refresh. */
  get storedProgress(): Progress[] {
    return this.#stored?.progress ?? [];
  }

  campaignOf(adId: string): string | undefined {
    return this.#eligibility.campaignOf(adId);
  }

  /** As of the last refresh or later. `Eligibility.progress` says how fresh it is. */
  account(holder: HolderKey): Account | undefined {
    return this.accounts.get(holder)?.current;
  }

  /** The next refresh reads everything, as it must if the server may be another one now. */
  invalidate(): void {
    this.#last = undefined;
    this.#invalidations++;
  }

  /** Resolves after a read that began after this call. Reads run one at a time, so an older never undoes a newer. */
  refresh(): Promise<void> {
    return (this.#queued ??= this.#running =
      this.#running
        .catch(() => undefined)
        .then(() => {
          this.#queued = undefined;
          return this.#read();
        }));
  }

  /** Takes what was read from a region's own live topic. */
  hear({ source, records, progress }: FeedBatch, nowMs: number): void {
    const own = ({ region }: { region: string }) => region === source.cluster;
    for (const record of records) if (own(record)) this.recent.add(record, nowMs);
    this.#liveProgress = furthest([...this.#liveProgress, ...progress.filter(own)]);
    this.recent.shed(source.cluster, lowestWatermarkMs(this.#liveProgress.filter(own)) - 2 * MINUTE_MS);
    this.#gathering ??= setTimeout(() => this.#publish(), GATHER_MS).unref();
  }

  /** Records of the region that were received before that time may be missing from `recent`. */
  missBefore(region: string, timeMs: number): void {
    this.#wholeFromMs.set(region, Math.max(timeMs, this.#wholeFromMs.get(region) ?? 0));
  }

  async #read(): Promise<void> {
    const [readAtMs, invalidations] = [Date.now(), this.#invalidations];
    const sinceId = this.#last && readAtMs - this.#last.readAtMs < LONGEST_GAP_MS ? this.#last.id : undefined;
    const snapshot = await readSnapshot(this.#pool, sinceId);
    const { id, progress, recentFromMs, ads, asked } = snapshot;
    if (invalidations === this.#invalidations) this.#last = { id, readAtMs };
    this.#stored = { progress, recentFromMs };
    for (const [region, fromMs] of recentFromMs) this.missBefore(region, fromMs);

    const removed = this.accounts.store(snapshot);
    const accounts = snapshot.accounts.map(({ account }) => this.accounts.get(account as HolderKey)!);
    this.#eligibility.update({ accounts, ads: eachAd(ads), removed, progress: this.#eligibility.progress }, !asked);
    const movedAds = asked && ads.flatMap(({ ids }) => ids);
    this.recent.regroup(movedAds);
    this.#changes = movedAds ? this.#changes + movedAds.length + removed.length : 0;
    if (this.#changes > MOST_CHANGES) this.invalidate();
    this.#publish();
  }

  #publish(): void {
    clearTimeout(this.#gathering);
    this.#gathering = undefined;
    this.accounts.settle();
    const progress = furthest([
      ...this.#stored!.progress,
      ...this.#liveProgress.filter(({ region }) => this.#isWhole(region)),
    ]);
    this.#eligibility.update({ accounts: [], ads: [], progress });
  }

  /** Whether Postgres has all of the region up to some minute, and `recent` all from there on. */
  #isWhole(region: string): boolean {
    const { progress, recentFromMs } = this.#stored!;
    const fromMs = recentFromMs.get(region) ?? -1;
    const storedMs = lowestWatermarkMs(progress.filter((each) => each.region === region));
    return fromMs <= storedMs && fromMs >= (this.#wholeFromMs.get(region) ?? 0);
  }
}

/** 0 until every home partition has one. */
function lowestWatermarkMs(progress: Progress[]): number {
  const watermarksMs = progress.map(({ watermarkMs }) => watermarkMs).filter((timeMs) => timeMs > 0);
  return watermarksMs.length >= (progress[0]?.homePartitions ?? 1) ? Math.min(...watermarksMs) : 0;
}

function* eachAd(ads: Snapshot['ads']) {
  for (const { campaign_id, ids } of ads) for (const id of ids) yield { id, campaign_id };
}
