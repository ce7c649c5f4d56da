import { priceAt, spendMicros, type Price } from '../../../shared/contracts/pricing.ts';
import { localDay } from '../../../shared/contracts/zones.ts';
import type { HolderKey } from '../catalog/editing.ts';
import type { Counts } from '../ledger/record-table.ts';
import { less, noAmounts, raise, unstored, type Amounts } from './amounts.ts';
import { LiveAccount } from './live-account.ts';
import type { CampaignSum, RecentRecords } from './recent-records.ts';
import type { Snapshot, StoredAccount } from './snapshot.ts';

/**
 * What one sum has added to its campaign and its advertiser, with all that it takes to add more. Sums change 15,000
 * times a second with a million ads, and looking these up each time would cost more than the rest.
 */
interface Addition {
  amounts: Amounts;
  stored: Counts | undefined;
  price: Price;
  campaign: LiveAccount;
  day: Amounts;
  advertiser: LiveAccount | undefined;
  advertiserDay: Amounts | undefined;
}

/** Every campaign and advertiser: one snapshot of Postgres, and what the recent records hold beyond it. */
export class LiveAccounts {
  /** The accounts that have changed since the caller last cleared this set. */
  readonly changed = new Set<LiveAccount>();
  readonly #recent: RecentRecords;
  readonly #accounts = { campaign: new Map<string, LiveAccount>(), advertiser: new Map<string, LiveAccount>() };
  readonly #campaigns = new Map<string, StoredAccount>();
  #recentFromMs = new Map<string, number>();

  constructor(recent: RecentRecords) {
    this.#recent = recent;
  }

  get({ scope, id }: HolderKey): LiveAccount | undefined {
    return this.#accounts[scope].get(id);
  }

  campaignIds(): string[] {
    return [...this.#accounts.campaign.keys()];
  }

  /** Those that can be in force for a recent record. */
  pricesOf(campaignId: string): Price[] {
    return this.#campaigns.get(campaignId)?.prices ?? [];
  }

  /** Moves on to the snapshot. Returns the campaigns and advertisers that are gone. */
  store({ accounts, asked, recentFromMs }: Snapshot): HolderKey[] {
    const found = new Set(accounts.map(({ account }) => `${account.scope}:${account.id}`));
    const removed = (asked ?? this.#keys()).filter(({ scope, id }) => !found.has(`${scope}:${id}`));
    for (const { scope, id } of removed) {
      this.changed.delete(this.#accounts[scope].get(id)!);
      this.#accounts[scope].delete(id);
      if (scope === 'campaign') this.#storeCampaign(id, undefined);
    }

    let everySum = !asked || recentFromMs.size !== this.#recentFromMs.size;
    for (const stored of accounts) {
      const { account } = stored;
      const known = this.#accounts[account.scope as HolderKey['scope']];
      const live = known.get(account.id) ?? new LiveAccount(account);
      everySum ||= live.stored.time_zone !== account.time_zone;
      live.stored = account;
      known.set(account.id, live);
      this.changed.add(live);
      if (account.scope === 'campaign') this.#storeCampaign(account.id, stored);
    }
    this.#recentFromMs = recentFromMs;
    for (const [region, fromMs] of recentFromMs) this.#recent.keepFrom(region, fromMs);
    if (everySum) for (const sum of this.#recent.sums()) this.#withdraw(sum);
    return removed;
  }

  /** Brings the accounts up to date with the recent records. */
  settle(): void {
    for (const sum of this.#recent.changed) this.#settle(sum);
    this.#recent.changed.clear();
  }

  #keys(): HolderKey[] {
    return Object.values(this.#accounts).flatMap((known) =>
      [...known.values()].map(({ stored }) => stored as HolderKey),
    );
  }

  #storeCampaign(id: string, stored: StoredAccount | undefined): void {
    if (this.#campaigns.get(id)?.revision !== stored?.revision) this.#recent.distrust(id);
    if (stored) this.#campaigns.set(id, stored);
    else this.#campaigns.delete(id);
    for (const sum of this.#recent.sums(id)) this.#withdraw(sum);
  }

  /** What it was priced by has changed. */
  #withdraw(sum: CampaignSum): void {
    if (sum.addition) this.#book(sum, sum.addition as Addition, undefined);
    this.#recent.changed.add(sum);
  }

  #settle(sum: CampaignSum): void {
    const { live } = sum;
    sum.live = undefined;
    const addition = (sum.addition as Addition | undefined) ?? this.#newAddition(sum);
    if (!addition) return;
    const { stored, price, campaign, advertiser } = addition;
    if (live) {
      const micros = Number(spendMicros(live, price));
      campaign.addLiveSpend(micros);
      advertiser?.addLiveSpend(micros);
    }
    this.#book(sum, addition, this.#recentFromMs.has(sum.minute.region) ? unstored(sum, stored, price) : undefined);
    this.changed.add(campaign);
    if (advertiser) this.changed.add(advertiser);
  }

  #newAddition({ campaignId, minute }: CampaignSum): Addition | undefined {
    const [stored, campaign] = [this.#campaigns.get(campaignId), this.#accounts.campaign.get(campaignId)];
    if (!stored || !campaign) return undefined;
    const advertiser = this.#accounts.advertiser.get(stored.account.advertiser_id ?? '');
    const dayOf = (account: LiveAccount) => account.day(localDay(account.stored.time_zone, minute.bucketMs).date);
    return {
      amounts: noAmounts(),
      stored: stored.recent.get(minute.key),
      price: priceAt(stored.prices, minute.bucketMs),
      campaign,
      day: dayOf(campaign),
      advertiser,
      advertiserDay: advertiser && dayOf(advertiser),
    };
  }

  #book(sum: CampaignSum, addition: Addition, amounts: Amounts | undefined): void {
    const change = less(amounts, addition.amounts);
    raise(addition.amounts, change);
    addition.campaign.add(addition.day, change);
    addition.advertiser?.add(addition.advertiserDay!, change);
    sum.addition = amounts && addition;
  }
}
