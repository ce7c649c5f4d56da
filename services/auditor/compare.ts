import type { Difference, StoreVerdict } from '../../shared/contracts/audit.ts';
import { formatSecond, MINUTE_MS } from '../../shared/runtime/time.ts';
import { addTo, fallsShort, noCounts, published, type Cell, type Cells, type Counts, type Entry } from './cells.ts';
import type { Timeline } from './timeline.ts';
import type { Reach, Scope, StoreReading } from './store-reading.ts';

/** What the recount knows of one partition. */
export interface Truth {
  partition: number;
  timeline: Timeline;
  toOffset: number;
  unseenUntilMs?: number | undefined;
  receivedFrom: number;
  /** Records that hold an event below this offset may have been published at least once, rather than exactly once. */
  repeatsThrough: number;
}

export interface Comparison {
  verdicts: StoreVerdict[];
  totals: Counts;
  /** The first and last minute compared. */
  minutes: [number, number] | undefined;
  /** Cells that were left out because their count depends on events that were not read. */
  unsure: number;
}

export interface Evidence {
  cells: Cells;
  readings: StoreReading[];
  scope: Scope;
  truthOf: (ad: string) => Truth | undefined;
}

/** Holds each store's sum for each cell against the recount. */
export async function compare(
  { cells, readings, scope, truthOf }: Evidence,
  onDifference: (difference: Difference) => void,
  signal?: AbortSignal,
): Promise<Comparison> {
  const verdicts = readings.map(({ store, notes }) => ({ store, compared: 0, in_flight: 0, differences: 0, notes }));
  const comparison: Comparison = { verdicts, totals: noCounts(), minutes: undefined, unsure: 0 };

  await cells.drain((cell) => {
    const truth = truthOf(cell.ad);
    const inScope = cell.minute >= scope.from && cell.minute < scope.to && cell.received >= scope.receivedFrom;
    if (!truth || !inScope || cell.received < truth.receivedFrom) return PASS_OVER;
    const trials = readings.flatMap((reading, index) => {
      const reach = reading.reaches[truth.partition];
      return reach && cell.received >= reach.receivedFrom ? new Trial(cell, truth, reading, reach, index) : [];
    });
    const recounted = noCounts();
    let unsure = false;
    return {
      take(entry) {
        if (entry.source === 'log') addTo(recounted, entry);
        unsure ||= entry.source === 'unsure';
        for (const trial of trials) trial.take(entry);
      },
      close() {
        if (unsure) return void comparison.unsure++;
        // A late copy leaves behind a cell with nothing in it.
        if (eventsIn(recounted) === 0 && !trials.some((trial) => trial.difference())) return;
        addTo(comparison.totals, recounted);
        const [first, last] = comparison.minutes ?? [cell.minute, cell.minute];
        comparison.minutes = [Math.min(first, cell.minute), Math.max(last, cell.minute)];
        for (const trial of trials) {
          const verdict = verdicts[trial.index]!;
          const difference = trial.difference();
          verdict[difference || trial.isSettled(recounted) ? 'compared' : 'in_flight']++;
          if (!difference) continue;
          verdict.differences++;
          onDifference(difference);
        }
      },
    };
  }, signal);
  return comparison;
}

const PASS_OVER = { take: () => undefined, close: () => undefined };

/**
 * One cell in one store. The store moves on while it is read, so its sum may lie anywhere from what it had confirmed
 * before (`least`) to what had been published afterwards (`most`). For a cell that is not changing, those are equal.
 */
class Trial {
  readonly index: number;
  readonly #cell: Cell;
  readonly #truth: Truth;
  readonly #reading: StoreReading;
  readonly #reach: Reach;
  readonly #least = noCounts();
  readonly #most = noCounts();
  readonly #firsts = noCounts();
  /** Exact repeats of a record, under the same UUID. */
  readonly #repeats = noCounts();
  #mayRepeat = false;
  #last: Entry | undefined;

  constructor(cell: Cell, truth: Truth, reading: StoreReading, reach: Reach, index: number) {
    this.index = index;
    this.#cell = cell;
    this.#truth = truth;
    this.#reading = reading;
    this.#reach = reach;
  }

  take(entry: Entry): void {
    if (entry.source === 'log') {
      const offset = Number(entry.tag);
      const { holdsBelow, waitingFrom = Infinity } = this.#reach;
      if (this.#cell.received < waitingFrom && this.#isPublished(offset, holdsBelow)) addTo(this.#least, entry);
      if (this.#mayBePublished(offset)) addTo(this.#most, entry);
      this.#mayRepeat ||= offset < this.#truth.repeatsThrough;
    } else if (entry.source === this.#reading.store) {
      const last = this.#last;
      addTo(entry.tag !== '' && entry.tag === last?.tag && isEqual(entry, last) ? this.#repeats : this.#firsts, entry);
      this.#last = entry;
    }
  }

  /** Whether the store had to hold the whole recount. */
  isSettled(recounted: Counts): boolean {
    return isEqual(this.#least, recounted);
  }

  difference(): Difference | undefined {
    const found = { ...this.#firsts };
    if (!this.#mayRepeat) addTo(found, this.#repeats);
    const [short, over] = [fallsShort(found, this.#least), fallsShort(this.#most, found)];
    if (!short && !over) return undefined;
    const expected = short ? this.#least : this.#most;
    const surplusEvents = eventsIn(found) - eventsIn(expected);
    const { ad, minute, received } = this.#cell;
    return {
      store: this.#reading.store,
      kind: (short && over) || surplusEvents === 0 ? 'changed' : short ? 'missing' : 'surplus',
      ad_id: ad,
      bucket_minute: formatSecond(minute * MINUTE_MS),
      received_minute: formatSecond(received * MINUTE_MS),
      expected: published(expected),
      found: published(found),
    };
  }

  #isPublished(eventOffset: number, readThrough: number): boolean {
    if (eventOffset >= readThrough) return false;
    return !this.#reading.closedOnly || this.#truth.timeline.hasClosed(this.#cell, eventOffset, readThrough);
  }

  #mayBePublished(eventOffset: number): boolean {
    const { toOffset, timeline } = this.#truth;
    return eventOffset < toOffset && (!this.#reading.closedOnly || timeline.mayHaveClosed(this.#cell, toOffset));
  }
}

function isEqual(one: Counts, other: Counts): boolean {
  return !fallsShort(one, other) && !fallsShort(other, one);
}

function eventsIn({ impressions, clicks, invalidClicks, invalidImpressions }: Counts): number {
  return impressions + clicks + invalidClicks + invalidImpressions;
}
