import { EXPIRED, MAX_AHEAD_MS, MAX_ID_BYTES, MAX_REASON_BYTES, Rejection } from '../contracts/event/event.ts';
import { firstAppendOf, TICK_HEADER } from '../contracts/event/headers.ts';
import { viewOf } from '../contracts/event/json-bytes.ts';
import { EventScanner } from '../contracts/event/scanner.ts';
import { homeOf } from '../contracts/home.ts';
import { RecordCursor } from '../kafka/cursor.ts';
import type { RecordBatch } from '../kafka/log.ts';
import { CHUNK_EVENTS, EventChunk, Verdict } from './events.ts';
import { Fingerprinter, IdKind } from './fingerprint.ts';
import { movesLogTime, rulesAt, trustedAppendTime, type CountingHistory, type CountingRules } from './history.ts';
import { OrdinaryEvents } from './ordinary-events.ts';
import { SeenIds } from './seen-ids.ts';

/** Always: read = counted + duplicates + dead + forwarded + ticks. Invalid events are among the counted. */
export interface GateCounters {
  read: number;
  counted: number;
  duplicates: number;
  dead: number;
  forwarded: number;
  ticks: number;
}

/** With the journal of `seen`, all that a checkpoint needs of a gate. */
export interface GateState {
  logTimeMs: number;
  watermarkMs: number;
  horizonMs: number;
  /** Fingerprints in memory, expired ones that await their sweep included. */
  ids: number;
  counters: GateCounters;
}

/** Arguments are valid during the call only. */
export interface GateSink {
  /** Log time and watermark now stand where this batch puts them. Its records follow. */
  advanced?(batch: RecordBatch, rules: CountingRules): void;
  judged(events: EventChunk): void;
  /** A valid event whose home is another partition. */
  misplaced?(record: RecordCursor, home: number, arrivalMs: number): void;
  rejected?(record: RecordCursor, rejection: Rejection, arrivalMs: number): void;
}

export interface GateOptions {
  partition: number;
  homePartitions: number;
  fingerprintKey: string;
  history: CountingHistory;
  state?: GateState | undefined;
  /** Ids to make room for at once, beyond those of the state. It affects only speed and memory. */
  comingIds?: number;
}

const HAS_ID = 1;
const HAS_IMPRESSION = 2;
const ISSUED_AHEAD = 4;
const DEDUP_UNKNOWN = new Rejection(
  'dedup_unknown',
  'the event reached its home partition over DEDUP_RETENTION after it was sent, so an earlier copy may be forgotten',
);

/** Decides what each record of an input partition is: a pure function of the log and its history. */
export class Gate {
  /** May be replaced by a newer copy of the same history. */
  history: CountingHistory;
  logTimeMs: number;
  watermarkMs: number;
  readonly counters: GateCounters;
  readonly seen: SeenIds;
  readonly fingerprinter: Fingerprinter;

  readonly #partition: number;
  readonly #homePartitions: number;
  readonly #scanner = new EventScanner();
  readonly #chunk = new EventChunk();
  readonly #ordinary: OrdinaryEvents;
  readonly #issuedMs = new Float64Array(CHUNK_EVENTS);
  readonly #flaggedId = Buffer.alloc(MAX_REASON_BYTES + 1 + MAX_ID_BYTES);
  readonly #flaggedIdView = viewOf(this.#flaggedId);

  constructor({ partition, homePartitions, fingerprintKey, history, state, comingIds = 0 }: GateOptions) {
    this.history = history;
    this.logTimeMs = state?.logTimeMs ?? 0;
    this.watermarkMs = state?.watermarkMs ?? 0;
    this.counters = { read: 0, counted: 0, duplicates: 0, dead: 0, forwarded: 0, ticks: 0, ...state?.counters };
    this.seen = new SeenIds(this.logTimeMs, state?.horizonMs ?? -1, (state?.ids ?? 0) + comingIds);
    this.fingerprinter = new Fingerprinter(fingerprintKey);
    this.#ordinary = new OrdinaryEvents(partition, homePartitions, this.fingerprinter.keys);
    this.#partition = partition;
    this.#homePartitions = homePartitions;
  }

  state(): GateState {
    const { horizonMs, size } = this.seen.table;
    return {
      logTimeMs: this.logTimeMs,
      watermarkMs: this.watermarkMs,
      horizonMs,
      ids: size,
      counters: { ...this.counters },
    };
  }

  read(batch: RecordBatch, sink: GateSink): void {
    const rules = rulesAt(this.history, batch.firstOffset);
    const appendTimeMs = trustedAppendTime(this.history, batch);
    if (this.logTimeMs === 0 || movesLogTime(this.history, batch))
      this.logTimeMs = Math.max(this.logTimeMs, appendTimeMs);
    this.watermarkMs = Math.max(this.watermarkMs, this.logTimeMs - rules.allowedLatenessMs);
    this.seen.advance(this.logTimeMs, rules.dedupRetentionMs);
    sink.advanced?.(batch, rules);

    const cursor = new RecordCursor(batch);
    this.#chunk.bytes = batch.records;
    this.#chunk.rules = rules;
    this.#ordinary.begin(batch, rules);
    for (let more = true; more;) {
      more = this.#fill(cursor, appendTimeMs, rules, sink);
      this.#judge();
      sink.judged(this.#chunk);
    }
  }

  /** Reads records until the chunk is full. Gives false at the end of the batch. */
  #fill(cursor: RecordCursor, appendTimeMs: number, rules: CountingRules, sink: GateSink): boolean {
    const chunk = this.#chunk;
    chunk.length = chunk.fingerprintWords = 0;
    while (chunk.length < CHUNK_EVENTS) {
      this.counters.read += this.#ordinary.read(cursor, chunk, appendTimeMs);
      if (chunk.length === CHUNK_EVENTS) break;
      if (!cursor.next()) return false;
      this.#readAny(cursor, appendTimeMs, rules, sink);
    }
    return true;
  }

  #readAny(cursor: RecordCursor, appendTimeMs: number, rules: CountingRules, sink: GateSink): void {
    const { counters } = this;
    const event = this.#scanner;
    const dedup = rules.dedupRetentionMs > 0;
    counters.read++;
    let firstAppendMs: number | undefined;
    if (cursor.headerCount > 0 && cursor.hasHeaderStarting('adtally-')) {
      const headers = cursor.headers();
      if (cursor.valueLength < 0 && headers.has(TICK_HEADER)) return void counters.ticks++;
      firstAppendMs = firstAppendOf(headers, appendTimeMs);
    }
    const arrivalMs = firstAppendMs ?? appendTimeMs;
    const end = cursor.valueStart + Math.max(0, cursor.valueLength);
    let rejection = event.scan(cursor.bytes, cursor.valueStart, end, arrivalMs, rules);
    if (rejection === undefined) {
      const home = homeOf(event.bytes, event.adStart, event.adEnd, this.#homePartitions);
      if (home !== this.#partition) {
        counters.forwarded++;
        return sink.misplaced?.(cursor, home, arrivalMs);
      }
      const delayed = firstAppendMs !== undefined && firstAppendMs <= this.seen.table.horizonMs;
      if (!(delayed && dedup && event.idStart >= 0)) return this.#add(cursor, arrivalMs, dedup);
      rejection = DEDUP_UNKNOWN;
    }
    counters.dead++;
    sink.rejected?.(cursor, rejection, arrivalMs);
  }

  #add(cursor: RecordCursor, arrivalMs: number, dedup: boolean): void {
    const { fingerprinter } = this;
    const event = this.#scanner;
    const chunk = this.#chunk;
    const index = chunk.length++;
    const reason = event.invalid === '' && event.issuedMs >= 0 && !this.#wouldRemember(dedup) ? EXPIRED : event.invalid;
    const flagged = reason !== '';
    if (flagged) chunk.verdict[index] = event.click ? Verdict.invalidClick : Verdict.invalidImpression;
    else chunk.verdict[index] = event.click ? Verdict.click : Verdict.impression;
    chunk.invalid[index] = reason;
    chunk.offset[index] = cursor.offset;
    chunk.arrivalMs[index] = arrivalMs;
    chunk.timeMs[index] = event.timeMs;
    chunk.costMicros[index] = event.costMicros;
    chunk.valueStart[index] = cursor.valueStart;
    chunk.valueEnd[index] = cursor.valueStart + cursor.valueLength;
    chunk.adStart[index] = event.bytes === cursor.bytes ? event.adStart : -1;
    chunk.adEnd[index] = event.adEnd;
    if (event.bytes !== cursor.bytes) chunk.decodedAd[index] = event.bytes.toString('utf8', event.adStart, event.adEnd);

    fingerprinter.setAd(event.view, event.adStart, event.adEnd);
    chunk.adHash[3 * index] = fingerprinter.ad[0]!;
    chunk.adHash[3 * index + 1] = fingerprinter.ad[1]!;
    chunk.adHash[3 * index + 2] = fingerprinter.ad[2]!;

    let held = 0;
    if (dedup && event.idStart >= 0) {
      if (flagged) this.#fingerprintFlagged(reason);
      else this.#fingerprint(event.view, event.idStart, event.idEnd, event.click ? IdKind.click : IdKind.impression);
      held = HAS_ID;
      if (!flagged && event.issuedMs > this.logTimeMs) {
        held |= ISSUED_AHEAD;
        this.#issuedMs[index] = event.issuedMs;
      }
    }
    if (dedup && !flagged && event.impressionStart >= 0) {
      this.#fingerprint(event.view, event.impressionStart, event.impressionEnd, IdKind.clickedImpression);
      held |= HAS_IMPRESSION;
    }
    chunk.idsHeld[index] = held;
  }

  /** Whether any copy that was billed is still remembered. No id is stamped with a time before it was issued. */
  #wouldRemember(dedup: boolean): boolean {
    const { idStart, issuedMs } = this.#scanner;
    return dedup && idStart >= 0 && issuedMs > this.seen.table.horizonMs && issuedMs <= this.logTimeMs + MAX_AHEAD_MS;
  }

  /** A flagged event leaves its id to the real one that may follow, and repeats only one with the same reason. */
  #fingerprintFlagged(reason: string): void {
    const { bytes, idStart, idEnd, click } = this.#scanner;
    const at = this.#flaggedId.write(`${reason}:`, 'latin1');
    const end = at + bytes.copy(this.#flaggedId, at, idStart, idEnd);
    this.#fingerprint(this.#flaggedIdView, 0, end, click ? IdKind.flaggedClick : IdKind.flaggedImpression);
  }

  #fingerprint(view: DataView, start: number, end: number, kind: number): void {
    const chunk = this.#chunk;
    this.fingerprinter.write(view, start, end, kind, chunk.fingerprints, chunk.fingerprintWords);
    chunk.fingerprintWords += 3;
  }

  /** The first copy wins. A duplicate renews the impression that it names, but never marks one as clicked. */
  #judge(): void {
    const { seen } = this;
    const { verdict, length, idsHeld, fingerprints: words, fingerprintWords } = this.#chunk;
    seen.table.prefetch(words, 0, fingerprintWords);
    let duplicates = 0;
    for (let index = 0, at = 0; index < length; index++) {
      const held = idsHeld[index]!;
      let duplicate = false;
      if ((held & HAS_ID) !== 0) {
        const ahead = (held & ISSUED_AHEAD) !== 0;
        duplicate = ahead ? seen.seeAhead(words, at, this.#issuedMs[index]!) : seen.see(words, at, true);
        at += 3;
      }
      if ((held & HAS_IMPRESSION) !== 0) {
        if (seen.see(words, at, !duplicate)) verdict[index] = Verdict.invalidClick;
        at += 3;
      }
      if (duplicate) {
        verdict[index] = Verdict.duplicate;
        duplicates++;
      }
    }
    this.counters.duplicates += duplicates;
    this.counters.counted += length - duplicates;
  }
}
