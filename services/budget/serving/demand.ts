/** How long evidence of what a grant costs, and of how often we are asked, keeps its weight. */
const YIELD_MEMORY_MS = 8000;
const RATE_MEMORY_MS = 1000;
/** After a longer silence, the spend that came in meanwhile says nothing of this instance's answers. */
const LONGEST_GAP_MS = 10_000;
const SLOT_MS = 50;
const MAX_SLOTS = 256;

export interface Forecast {
  /** Spend that earlier answers have let through, and that the ledger does not show yet. */
  pendingMicros: number;
  /** What would be spent with no throttle. 0 until answers have been seen to cost something. */
  fullMicrosPerMs: number;
  /** Since this instance first let an ad serve. */
  ageMs: number;
}

/**
 * Learns what this instance's answers for one budget cost. A grant is the probability in one answer; the yield is all
 * the spend that came in, over the grants that had time to cause it. An instance with a third of the traffic finds a
 * yield three times as high, so each forecasts the whole, and instances need not know of each other.
 */
export class Demand {
  #firstGrantMs: number | undefined;
  /** The grants whose spend may still be on its way, oldest first. */
  #slots: { endMs: number; grants: number }[] = [];
  #observedMs: number;
  #settledMs: number;
  #settledSpendMicros: number;
  #lastSpendMicros: number;
  #asks = 0;
  #grants = 0;
  #unsettledGrants = 0;
  readonly #recent = { asks: 0, spanMs: 0, grants: 0, spendMicros: 0 };

  constructor(nowMs: number, spendMicros: number) {
    this.#observedMs = this.#settledMs = nowMs;
    this.#settledSpendMicros = this.#lastSpendMicros = spendMicros;
  }

  count(probability: number): void {
    this.#asks++;
    this.#grants += probability;
  }

  /** `spendMicros` is lifetime spend, and includes what was served up to `visibleThroughMs`. */
  forecast(nowMs: number, spendMicros: number, visibleThroughMs: number): Forecast {
    // Spend falls only by a correction, such as a refund. What it takes away is not on its way back.
    this.#settledSpendMicros -= Math.max(0, this.#lastSpendMicros - spendMicros);
    this.#lastSpendMicros = spendMicros;
    const gapMs = nowMs - this.#observedMs;
    if (gapMs > LONGEST_GAP_MS && visibleThroughMs > this.#observedMs) this.#settledSpendMicros = spendMicros;
    if (Math.abs(gapMs) >= SLOT_MS) this.#closeSlot(nowMs, Math.min(Math.abs(gapMs), LONGEST_GAP_MS));
    // While the pipeline stands still the yield stays as it was, and the forecast runs on from the last sure figure.
    if (visibleThroughMs > this.#settledMs) this.#settle(visibleThroughMs, spendMicros);

    const { asks, spanMs, grants, spendMicros: recentMicros } = this.#recent;
    const yieldMicros = grants > 0 ? recentMicros / grants : 0;
    const expectedMicros = this.#settledSpendMicros + yieldMicros * (this.#unsettledGrants + this.#grants);
    return {
      pendingMicros: yieldMicros > 0 ? Math.max(0, expectedMicros - spendMicros) : 0,
      fullMicrosPerMs: spanMs > 0 ? (yieldMicros * asks) / spanMs : 0,
      ageMs: Math.abs(nowMs - (this.#firstGrantMs ?? nowMs)),
    };
  }

  #closeSlot(nowMs: number, gapMs: number): void {
    const weight = Math.max(0.5, Math.exp(-gapMs / RATE_MEMORY_MS));
    this.#recent.asks = this.#recent.asks * weight + this.#asks;
    this.#recent.spanMs = this.#recent.spanMs * weight + gapMs;
    if (this.#grants > 0) this.#firstGrantMs ??= this.#observedMs;
    const last = this.#slots.at(-1);
    const endMs = this.#observedMs + SLOT_MS;
    // A long outage adds to the last slot, which then settles later than it need: an error on the careful side.
    if (last && this.#slots.length >= MAX_SLOTS) Object.assign(last, { endMs, grants: last.grants + this.#grants });
    else if (this.#grants > 0) this.#slots.push({ endMs, grants: this.#grants });
    this.#unsettledGrants += this.#grants;
    this.#asks = this.#grants = 0;
    this.#observedMs = nowMs;
  }

  #settle(throughMs: number, spendMicros: number): void {
    let grants = 0;
    while (this.#slots[0] && this.#slots[0].endMs <= throughMs) grants += this.#slots.shift()!.grants;
    this.#unsettledGrants = this.#slots.length === 0 ? 0 : this.#unsettledGrants - grants;
    const weight = Math.exp(-Math.min(throughMs - this.#settledMs, LONGEST_GAP_MS) / YIELD_MEMORY_MS);
    this.#recent.grants = this.#recent.grants * weight + grants;
    this.#recent.spendMicros = this.#recent.spendMicros * weight + Math.max(0, spendMicros - this.#settledSpendMicros);
    this.#settledMs = throughMs;
    this.#settledSpendMicros = spendMicros;
  }
}
