import type { Account } from '../ledger/accounts.ts';
import { NO_TOTALS, plus } from '../ledger/totals.ts';
import { isNothing, noAmounts, raise, type Amounts } from './amounts.ts';

/** An account as Postgres holds it, and by how much the live topic is ahead of that. */
export class LiveAccount {
  #stored: Account;
  #liveSpendMicros = 0;
  /** By local date. */
  readonly #ahead = new Map<string, Amounts>();
  /** Worked out only when it is asked for, since spend changes far more often. */
  #current: Account | undefined;

  constructor(stored: Account) {
    this.#stored = stored;
  }

  get stored(): Account {
    return this.#stored;
  }

  set stored(account: Account) {
    [this.#stored, this.#current] = [account, undefined];
    for (const [date, amounts] of this.#ahead) if (isNothing(amounts)) this.#ahead.delete(date);
  }

  /** What is ahead on a local date, for `add`. It stays the same object for as long as it holds anything. */
  day(date: string): Amounts {
    let day = this.#ahead.get(date);
    if (!day) this.#ahead.set(date, (day = noAmounts()));
    return day;
  }

  add(day: Amounts, amounts: Amounts): void {
    raise(day, amounts);
    this.#current = undefined;
  }

  addLiveSpend(micros: number): void {
    this.#liveSpendMicros += micros;
    this.#current = undefined;
  }

  /** The spend that Postgres lacks: of one local date, or of all. */
  aheadMicros(date?: string): bigint {
    let micros = 0n;
    for (const [each, { spend_micros }] of this.#ahead) if ((date ?? each) === each) micros += spend_micros;
    return micros;
  }

  get current(): Account {
    if (this.#current) return this.#current;
    const account = { ...this.#stored, liveSpendMicros: this.#liveSpendMicros };
    if (this.#ahead.size > 0) account.days = new Map(account.days);
    for (const [date, amounts] of this.#ahead) {
      if (isNothing(amounts)) continue;
      const totals = {
        impressions: BigInt(amounts.impressions),
        clicks: BigInt(amounts.clicks),
        invalid_clicks: BigInt(amounts.invalid_clicks),
        invalid_impressions: BigInt(amounts.invalid_impressions),
        spend_micros: amounts.spend_micros,
      };
      account.lifetime = plus(account.lifetime, totals);
      account.days.set(date, plus(account.days.get(date) ?? NO_TOTALS, totals));
    }
    return (this.#current = account);
  }
}
