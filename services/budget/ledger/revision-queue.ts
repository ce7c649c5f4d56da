import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import type { FeedBatch, FeedSource } from '../../../shared/contracts/record/store.ts';
import { CLOSING_MS } from '../../../shared/counting/closing.ts';
import { SECOND_MS } from '../../../shared/runtime/time.ts';
import { emptyBatch, mergeBatches, sourceKey } from '../../../shared/stores/feed/batch.ts';
import type { BatchQueue } from '../../../shared/stores/feed/queue.ts';
import { closedThrough, RECORDS_EACH_TRANSACTION, type LedgerBatch } from './arguments.ts';
import { WaitingMinute } from './waiting-minute.ts';

/** A record that is still open will be written again, so Postgres gets only so many of them. */
const OPEN_RECORDS_A_SECOND = 3000;
/** What it may save up. The minutes that are open when a backlog ends then need not wait. */
const OPEN_RECORDS_AT_ONCE = 20_000;
/** After this long with no record, waiting saves nothing. */
const QUIET_MS = 2 * SECOND_MS;
/** Most minutes have closed by then. One that has not holds back every position after it. */
export const LONGEST_WAIT_MS = 90 * SECOND_MS + CLOSING_MS;
/** For a few records behind a waiting minute, such as those dated ahead. */
const FEW_RECORDS = 2000;
const SHORT_WAIT_MS = 5 * SECOND_MS;
const MOST_RECORDS = 1_200_000;
const MOST_MINUTES = 10_000;
const MOST_UNREADABLE_BYTES = 4 * 1024 * 1024;

/** By source: what batches say beside their records, such as positions and progress. */
type Marks = Map<string, LedgerBatch>;

interface Entry {
  key: string;
  minute: WaitingMinute;
  /** These may be stored once this minute and all before it in the queue are. */
  marks: Marks;
}

/**
 * Keeps the highest revision of each record until the ledger takes it. Under light load that is at once. The more ads
 * there are, the longer a minute waits, until it is written once, when it has closed. Budgets do not wait with it: see
 * live/replica.ts.
 */
export class RevisionQueue implements BatchQueue {
  readonly #campaignOf: (adId: string) => string | undefined;
  /** Oldest first. */
  #entries: Entry[] = [];
  /** The minutes that still take records. */
  readonly #taking = new Map<string, WaitingMinute>();
  #ready: Marks = new Map();
  readonly #claims = new Set<string>();
  #unreadableBytes = 0;
  /** The time that the open records written so far have used up. */
  #spentUntilMs = -Infinity;
  #grownAtMs = -Infinity;

  constructor(campaignOf: (adId: string) => string | undefined) {
    this.#campaignOf = campaignOf;
  }

  get empty(): boolean {
    return this.#entries.length === 0 && this.#ready.size === 0;
  }

  get full(): boolean {
    const size = this.#entries.reduce((sum, { minute }) => sum + minute.size, 0);
    const long = size >= MOST_RECORDS || this.#entries.length >= MOST_MINUTES;
    return long || this.#unreadableBytes >= MOST_UNREADABLE_BYTES;
  }

  put(batch: FeedBatch, _byteCount: number, nowMs: number): void {
    this.#claim(batch);
    let last: AggregateRecord | undefined;
    let minute!: WaitingMinute;
    for (const record of batch.records) {
      if (record.received_minute !== last?.received_minute || record.late !== last.late) {
        minute = this.#minuteOf((last = record), nowMs);
      }
      minute.add(batch.source, record);
    }
    if (last) this.#grownAtMs = nowMs;
    this.#unreadableBytes += unreadableBytes(batch);
    mark(this.#entries.at(-1)?.marks ?? this.#ready, { ...batch, records: [], closedThrough: closedThrough(batch) });
  }

  isDue(nowMs: number): boolean {
    return this.#ready.size > 0 || this.#entries.some(({ minute }, index) => this.#isDue(minute, index === 0, nowMs));
  }

  /** One transaction's worth. */
  take(nowMs: number): LedgerBatch[] {
    const records = new Map<FeedSource, AggregateRecord[]>();
    const add = (source: FeedSource, record: AggregateRecord) =>
      void (records.get(source)?.push(record) ?? records.set(source, [record]));
    const kept: Entry[] = [];
    let room = RECORDS_EACH_TRANSACTION;
    for (const entry of this.#entries) {
      const { minute } = entry;
      const { size } = minute;
      if (room > 0 && this.#isDue(minute, kept.length === 0, nowMs)) {
        if (!minute.giving) this.#seal(entry, nowMs);
        minute.give(room, add);
        room -= size - minute.size;
      }
      if (minute.size > 0) kept.push(entry);
      else for (const batch of entry.marks.values()) mark(kept.at(-1)?.marks ?? this.#ready, batch);
    }
    const taken = this.#ready;
    [this.#entries, this.#ready] = [kept, new Map<string, LedgerBatch>()];
    for (const [source, given] of records) {
      const batch = taken.get(sourceKey(source)) ?? { ...emptyBatch(source, 0), closedThrough: '' };
      taken.set(sourceKey(source), { ...batch, records: batch.records.concat(given) });
    }
    for (const batch of taken.values()) this.#unreadableBytes -= unreadableBytes(batch);
    return [...taken.values()];
  }

  /** Many open records are worth writing only where they hold the positions back, which is at the front. */
  #isDue(minute: WaitingMinute, first: boolean, nowMs: number): boolean {
    const waitMs = minute.size <= FEW_RECORDS ? SHORT_WAIT_MS : LONGEST_WAIT_MS;
    if (minute.giving || minute.open === 0 || nowMs - minute.createdAtMs >= waitMs) return true;
    return first && (this.full || nowMs - this.#grownAtMs >= QUIET_MS || this.#paidAtMs(minute) <= nowMs);
  }

  #paidAtMs({ createdAtMs, size }: WaitingMinute): number {
    const msEach = SECOND_MS / OPEN_RECORDS_A_SECOND;
    return Math.max(this.#spentUntilMs, createdAtMs - OPEN_RECORDS_AT_ONCE * msEach) + size * msEach;
  }

  #seal({ key, minute }: Entry, nowMs: number): void {
    this.#taking.delete(key);
    if (minute.open > 0) this.#spentUntilMs = Math.min(nowMs, this.#paidAtMs(minute));
  }

  #minuteOf({ received_minute, late }: AggregateRecord, nowMs: number): WaitingMinute {
    const key = `${received_minute} ${late}`;
    let minute = this.#taking.get(key);
    if (!minute) {
      this.#taking.set(key, (minute = new WaitingMinute(this.#campaignOf, nowMs)));
      this.#entries.push({ key, minute, marks: new Map() });
    }
    return minute;
  }

  /** A second pipeline must be refused before any of its records is stored. So its name goes ahead, with no progress. */
  #claim({ source, progress }: FeedBatch): void {
    for (const entry of progress) {
      const claim = `${entry.pipelineId} ${entry.region}`;
      if (this.#claims.has(claim)) continue;
      this.#claims.add(claim);
      mark(this.#ready, { ...emptyBatch(source, 0), progress: [{ ...entry, era: 0, offset: 0, watermarkMs: 0 }] });
    }
  }
}

function mark(marks: Marks, batch: LedgerBatch): void {
  const both = [marks.get(sourceKey(batch.source)) ?? [], batch].flat();
  marks.set(sourceKey(batch.source), { ...mergeBatches(both), closedThrough: both.map(closedThrough).sort().at(-1)! });
}

function unreadableBytes({ unreadable }: FeedBatch): number {
  return unreadable.reduce((sum, { value }) => sum + 256 + (value?.length ?? 0), 0);
}
