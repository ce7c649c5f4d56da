import { expectedRegions } from '../../../shared/stores/feed/regions.ts';
import type { Progress } from '../../../shared/contracts/record/progress.ts';
import type { Settings } from '../../../shared/runtime/settings/schema.ts';
import { freshnessFields } from '../freshness.ts';
import type { Account } from '../ledger/accounts.ts';
import { AdDirectory } from './ad-directory.ts';
import { Demand } from './demand.ts';
import { throttle } from './pacing.ts';
import { capsOf, statusOf, type Cap } from './caps.ts';
import { Visibility } from './visibility.ts';

export const REASONS = [
  'ok',
  'no_campaign',
  'pacing',
  'near_cap',
  'stale_near_cap',
  'daily_cap',
  'lifetime_cap',
  'advertiser_daily_cap',
  'advertiser_lifetime_cap',
  'paused',
  'scheduled',
  'ended',
] as const;
type Reason = (typeof REASONS)[number];

/** A verdict is used again for this long, unless the catalog or spend changes first. */
const VERDICT_LIFE_MS = 50;
/** However short the checkpoint interval, an ad takes time to be shown and reported. */
const MIN_LAG_MS = 1000;

interface Verdict {
  probability: number;
  /** What follows the ad's id in the answer. */
  json: string;
}

/** Its spend may change at any time. The next `update` makes the answers follow. */
type AccountView = { readonly current: Account };

/** A campaign or an advertiser, as this instance knows it. */
interface Holder {
  id: string;
  account: AccountView;
  advertiser: Holder | undefined;
  demand: Demand | undefined;
  verdict: Verdict;
  /** The outlook under which the verdict was reached. */
  outlook: Outlook | undefined;
}

interface Outlook {
  nowMs: number;
  stale: boolean;
  visibleThroughMs: number;
  /** What follows the list of ads in the answer. */
  json: string;
}

export interface Changes {
  accounts: AccountView[];
  /** A null campaign: the ad has left its own. */
  ads: Iterable<{ id: string; campaign_id: string | null }>;
  removed?: { scope: 'campaign' | 'advertiser'; id: string }[];
  progress: Progress[];
}

const NO_CAMPAIGN = verdict(1, 'no_campaign');

/** Answers from memory. It reads no clock and does no I/O: `Replica` feeds it. */
export class Eligibility {
  readonly #settings: Settings;
  readonly #holders = { campaign: new Map<string, Holder>(), advertiser: new Map<string, Holder>() };
  readonly #visibility: Visibility;
  #ads = new AdDirectory<Holder>();
  #progress: Progress[] = [];
  #outlook: Outlook | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#visibility = new Visibility(settings);
  }

  get progress(): Progress[] {
    return this.#progress;
  }

  campaignOf(adId: string): string | undefined {
    return this.#ads.get(adId)?.id;
  }

  /** Each campaign's advertiser, and each ad's campaign, is among the changes or known already. */
  update({ accounts, ads, removed = [], progress }: Changes, whole = false): void {
    for (const { scope, id } of removed) this.#holders[scope].delete(id);
    const holders = accounts.map((account) => {
      const { scope, id } = account.current;
      const known = this.#holders[scope as 'campaign' | 'advertiser'];
      const fresh = { advertiser: undefined, demand: undefined, verdict: NO_CAMPAIGN, outlook: undefined };
      const holder = known.get(id) ?? { id, account, ...fresh };
      holder.account = account;
      known.set(id, holder);
      return holder;
    });
    for (const holder of holders)
      holder.advertiser = this.#holders.advertiser.get(holder.account.current.advertiser_id ?? '');
    if (whole) this.#ads = new AdDirectory();
    for (const { id, campaign_id } of ads) this.#ads.set(id, this.#holders.campaign.get(campaign_id ?? ''));
    this.#progress = progress;
    this.#visibility.update(progress);
    this.#outlook = undefined;
  }

  /** The answer as JSON text. It is put together from ready pieces, since this is the ad server's hot path. */
  answer(adIds: readonly string[], nowMs: number): string {
    let outlook = this.#outlook;
    if (!outlook || Math.abs(nowMs - outlook.nowMs) >= VERDICT_LIFE_MS) outlook = this.#outlook = this.#look(nowMs);
    let list = '';
    for (const adId of adIds) {
      const campaign = this.#ads.get(adId);
      const { json } = campaign ? this.#ask(campaign, outlook) : NO_CAMPAIGN;
      list += (list === '' ? '{"ad_id":' : ',{"ad_id":') + JSON.stringify(adId) + json;
    }
    return `{"ads":[${list}${outlook.json}`;
  }

  #look(nowMs: number): Outlook {
    const freshness = freshnessFields(this.#progress, nowMs, this.#settings);
    // Our answers say nothing of what a remote region spends while it is cut off. The stale margin covers that.
    const followed = expectedRegions(this.#settings).filter(
      (region) => region === this.#settings.region || !freshness.stale_regions.includes(region),
    );
    const visibleThroughMs = this.#visibility.throughMs(nowMs, followed);
    return { nowMs, stale: freshness.stale, visibleThroughMs, json: `],${JSON.stringify(freshness).slice(1)}` };
  }

  #ask(campaign: Holder, outlook: Outlook): Verdict {
    if (campaign.outlook !== outlook) {
      campaign.verdict = this.#decide(campaign, outlook);
      campaign.outlook = outlook;
    }
    campaign.demand?.count(campaign.verdict.probability);
    campaign.advertiser?.demand?.count(campaign.verdict.probability);
    return campaign.verdict;
  }

  /** Every cap of the campaign and its advertiser has its say, and the strictest wins. */
  #decide(campaign: Holder, { nowMs, stale, visibleThroughMs }: Outlook): Verdict {
    const limits = (campaign.advertiser ? [campaign, campaign.advertiser] : [campaign]).flatMap((holder) => {
      const caps = capsOf(holder.account.current, nowMs);
      if (caps.length === 0) {
        holder.demand = undefined;
        return [];
      }
      const { liveSpendMicros, lifetime } = holder.account.current;
      holder.demand ??= new Demand(nowMs, liveSpendMicros, lifetime.spend_micros !== 0n);
      const forecast = holder.demand.forecast(nowMs, liveSpendMicros, visibleThroughMs);
      return caps.map((cap) => ({ cap, forecast }));
    });
    const caps = limits.map(({ cap }) => cap);
    const status = statusOf(campaign.account.current, caps, nowMs);
    if (status === 'exhausted') return verdict(0, capReason(caps.find((cap) => cap.leftMicros <= 0n)!));
    if (status !== 'active') return verdict(0, status);

    let least: { probability: number; reason: Reason } = { probability: 1, reason: 'ok' };
    for (const { cap, forecast } of limits) {
      const marginMicros = (Number(cap.budgetMicros) * this.#settings.staleMarginPercent) / 100;
      if (stale && Number(cap.leftMicros) - forecast.pendingMicros <= marginMicros) return verdict(0, 'stale_near_cap');
      const allowed = throttle(cap, forecast, Math.max(this.#visibility.usualLagMs, MIN_LAG_MS), nowMs);
      if (allowed.probability < least.probability) least = allowed;
    }
    return verdict(least.probability, least.reason);
  }
}

function capReason({ account, period }: Cap): Reason {
  return account.scope === 'advertiser' ? `advertiser_${period}_cap` : `${period}_cap`;
}

function verdict(exactProbability: number, reason: Reason): Verdict {
  const probability = exactProbability < 1 ? Number(exactProbability.toPrecision(4)) : 1;
  return { probability, json: `,"serve":${probability > 0},"probability":${probability},"reason":"${reason}"}` };
}
