import { lateKeyParts, type AggregatorState, type WindowKey } from '../../shared/counting/checkpoint.ts';
import { SLICES } from '../../shared/counting/closing.ts';
import { Gate, type GateOptions, type GateSink } from '../../shared/counting/gate.ts';
import { viewOf } from '../../shared/contracts/event/json-bytes.ts';
import type { OutRecord, RecordBatch } from '../../shared/kafka/log.ts';
import type { StatePart } from '../../shared/task/definition.ts';
import type { Window, Totals } from './window.ts';
import { RecordWriter } from './records.ts';
import { Windows } from './windows.ts';

/** Records and parts of the state are made for this many at a time. */
const STEP_BUCKETS = 1000;

export interface CounterOptions extends GateOptions {
  pipelineId: string;
  region: string;
  era: number;
  /** Below this offset the input has been counted before, and only live revisions are written again. */
  emittedThrough: number;
  state?: AggregatorState | undefined;
}

/** Some records, by where they go: closed ones to `ad-aggregates`, changed ones to `ad-aggregates-live`. */
export interface Publication {
  closed: OutRecord[];
  changed: OutRecord[];
}

/** What changed between two checkpoints. The iterables are lazy, and later counting does not affect them. */
export interface Changes {
  state: AggregatorState;
  base: number;
  parts: Iterable<StatePart>;
  publications: Iterable<Publication>;
}

/** Slices of a window that have closed, from one and up to another. */
interface Closing {
  window: Window;
  from: number;
  to: number;
  firstTime: boolean;
}

/** The counting core of one partition: batches in, records and state changes out. It is synchronous, and has no clock. */
export class Counter {
  readonly gate: Gate;

  readonly #options: CounterOptions;
  readonly #windows: Windows;
  readonly #writer: RecordWriter;
  readonly #sink: GateSink;
  readonly #restoring = new Map<string, Window>();
  #offset = 0;
  #closed: Closing[] = [];
  #closedBuckets = 0;

  constructor(options: CounterOptions) {
    this.#options = options;
    this.gate = new Gate(options);
    this.#writer = new RecordWriter(options.pipelineId, options.region);
    this.#windows = new Windows(options.era, options.state?.late ?? 0, (...rows) => this.#close(...rows));
    this.#sink = {
      advanced: (_batch, rules) => this.#windows.advance(this.gate.logTimeMs, this.gate.watermarkMs, rules),
      judged: (events) => this.#windows.count(events),
    };
    for (const { key, closed = 0, since } of options.state?.cohorts ?? []) {
      this.#restoring.set(sectionOf(key), Object.assign(this.#windows.open(key), { closed, since }));
    }
  }

  get memoryBytes(): number {
    return this.#windows.list().reduce((sum, { bytes }) => sum + bytes, this.gate.seen.table.bytes);
  }

  /** About how many records the next checkpoint will hold. */
  get pendingRecords(): number {
    return this.#windows.list().reduce((sum, { changed }) => sum + changed.length, this.#closedBuckets);
  }

  /** `firstTime` hears of input only when it is first counted, and so never in a replay. */
  count(batch: RecordBatch, firstTime: Partial<GateSink>): void {
    this.#offset = batch.firstOffset;
    this.gate.read(batch, this.#offset < this.#options.emittedThrough ? this.#sink : both(this.#sink, firstTime));
    this.#windows.reach(batch.lastOffset);
  }

  /** `offset` is the next one to read. */
  takeChanges(checkpointId: number, offset: number): Changes {
    const ids = this.gate.seen.drain(checkpointId);
    const windows = this.#windows.list();
    const open = windows.map((window) => ({ window, ...window.takeChanges() }));
    const closed = this.#closed;
    [this.#closed, this.#closedBuckets] = [[], 0];
    const state: AggregatorState = {
      ...this.gate.state(),
      late: this.#windows.lateEvents,
      memoryBytes: this.memoryBytes,
      cohorts: windows.map((window) => ({
        key: window.key,
        buckets: window.size,
        ...(window.closed > 0 && { closed: window.closed }),
        since: (window.since ??= checkpointId),
      })),
    };
    const silent = offset < this.gate.history.silentThrough;
    return {
      state,
      base: Math.min(ids.base, ...state.cohorts.map(({ since }) => since)),
      parts: partsOf(ids.parts, open),
      publications: this.#publish(closed, silent ? [] : open),
    };
  }

  /** Parts of windows that have closed since are passed over unread. */
  restore({ section, bytes }: StatePart, checkpointId: number): void {
    if (section === 'ids') return this.gate.seen.restore(bytes, checkpointId);
    const window = this.#restoring.get(section);
    if (window === undefined) return;
    const { fingerprinter } = this.gate;
    for (const totals of JSON.parse(bytes.toString()) as Totals[]) {
      const ad = Buffer.from(totals[0]);
      fingerprinter.setAd(viewOf(ad), 0, ad.length);
      window.put(fingerprinter.ad, totals);
    }
  }

  checkRestored(): void {
    for (const { key, buckets } of this.#options.state?.cohorts ?? []) {
      const { size } = this.#restoring.get(sectionOf(key))!;
      if (size !== buckets) throw new Error(`it holds ${size} of the ${buckets} open buckets of ${sectionOf(key)}`);
    }
    this.#restoring.clear();
  }

  #close(window: Window, from: number, to: number): void {
    if (this.#offset < this.gate.history.silentThrough) return;
    this.#closed.push({ window, from, to, firstTime: this.#offset >= this.#options.emittedThrough });
    this.#closedBuckets += (window.size * (to - from)) / SLICES;
  }

  *#publish(closed: Closing[], open: OpenChanges[]): Generator<Publication> {
    for (const closing of closed) {
      const rows = closing.window.rowsIn(closing.from, closing.to);
      for (const [from, to] of steps(rows.length)) yield this.#writeClosed(closing, rows.slice(from, to));
    }
    for (const changes of open) {
      for (const [from, to] of steps(changes.rows.length)) yield this.#writeOpen(changes, from, to);
    }
  }

  #writeClosed({ window, firstTime }: Closing, rows: number[]): Publication {
    const publication: Publication = { closed: [], changed: [] };
    for (const row of rows) {
      const changed = window.isChanged(row);
      if (!firstTime && !changed) continue;
      const record = this.#writer.write(window, row, window.totals(row));
      if (firstTime) publication.closed.push(record);
      if (changed) publication.changed.push(record);
    }
    return publication;
  }

  #writeOpen({ window, rows, totals }: OpenChanges, from: number, to: number): Publication {
    const changed = rows.slice(from, to).map((row, index) => this.#writer.write(window, row, totals(from + index)));
    return { closed: [], changed };
  }
}

function* steps(count: number): Generator<[number, number]> {
  for (let from = 0; from < count; from += STEP_BUCKETS) yield [from, from + STEP_BUCKETS];
}

function both(own: GateSink, other: Partial<GateSink>): GateSink {
  return {
    ...other,
    advanced: (batch, rules) => {
      own.advanced?.(batch, rules);
      other.advanced?.(batch, rules);
    },
    judged: (events) => {
      own.judged(events);
      other.judged?.(events);
    },
  };
}

type OpenChanges = { window: Window } & ReturnType<Window['takeChanges']>;

function sectionOf(key: WindowKey): string {
  return key.late ? `late/${lateKeyParts(key).join('/')}` : `minute/${key.minuteMs}`;
}

/** A part of buckets is a JSON array of `Totals`. */
function* partsOf(idParts: Buffer[], open: OpenChanges[]): Generator<StatePart> {
  for (const bytes of idParts) yield { section: 'ids', bytes };
  for (const { window, rows, totals } of open) {
    for (const [from, to] of steps(rows.length)) {
      const buckets = rows.slice(from, to).map((_, index) => totals(from + index));
      yield { section: sectionOf(window.key), bytes: Buffer.from(JSON.stringify(buckets)) };
    }
  }
}
