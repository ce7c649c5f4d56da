import type { EventRules } from '../../shared/contracts/event/event.ts';
import { REPEAT_CLICK, verdictRecord, type Exception, type Verdicts } from '../../shared/contracts/verdict.ts';
import { isBilled, Verdict, type EventChunk } from '../../shared/counting/events.ts';
import { rulesAt, trustedAppendTime, type CountingHistory } from '../../shared/counting/history.ts';
import type { OutRecord, RecordBatch } from '../../shared/kafka/log.ts';
import { objectList } from '../../shared/runtime/lists.ts';

/** With one more batch in which every event has a reason of its own, a record still stays under Kafka's megabyte. */
const RECORD_EXCEPTIONS = 5000;

/** Notes what became of each offset, for `ad-verdicts`. It is told only of input that is counted for the first time. */
export class VerdictWriter {
  /** Of the records that wait for the next checkpoint. */
  bytes = 0;

  readonly #source: Pick<Verdicts, 'pipelineId' | 'partition' | 'era' | 'origin'>;
  readonly #history: CountingHistory;
  #records: OutRecord[] = [];
  #from: number;
  /** Each offset from `#from` up to this one is plainly counted, or in `#exceptions`. */
  #next: number;
  #exceptions = objectList<Exception>();
  #lastAppendMs = 0;
  #trustedAppendMs: number | undefined;
  #rules: EventRules;

  constructor(pipelineId: string, partition: number, history: CountingHistory, emittedThrough: number) {
    this.#source = { pipelineId, partition, era: history.era, origin: history.originOffset ?? 0 };
    this.#history = history;
    this.#from = this.#next = emittedThrough;
    this.#rules = rulesAt(history, emittedThrough);
  }

  /** The batch's events follow. A record holds offsets that are all read in one way. */
  begin(batch: RecordBatch): void {
    const { firstOffset, appendTimeMs } = batch;
    const rules = rulesAt(this.#history, firstOffset);
    const trustedMs = trustedAppendTime(this.#history, batch);
    const trustedAppendMs = trustedMs === appendTimeMs ? undefined : trustedMs;
    const differs = rules !== this.#rules || trustedAppendMs !== this.#trustedAppendMs;
    if (firstOffset > this.#from && (differs || this.#exceptions.length >= RECORD_EXCEPTIONS))
      this.#close(firstOffset, 0);
    this.#rules = rules;
    this.#trustedAppendMs = trustedAppendMs;
    this.#lastAppendMs = Math.max(this.#lastAppendMs, appendTimeMs, trustedMs);
  }

  note({ length, verdict, offset, invalid }: EventChunk): void {
    let next = this.#next;
    for (let index = 0; index < length; index++) {
      if (verdict[index] === Verdict.duplicate) continue;
      const at = offset[index]!;
      if (at > next) this.#except(next, at, null);
      next = at + 1;
      if (!isBilled(verdict[index]!)) this.#except(at, next, invalid[index] || REPEAT_CLICK);
    }
    this.#next = next;
  }

  /** The records for a checkpoint whose next offset to read is `offset`: none during a replay. */
  take(offset: number, watermarkMs: number): OutRecord[] {
    if (offset > this.#from) this.#close(offset, watermarkMs);
    const records = this.#records;
    [this.#records, this.bytes] = [[], 0];
    return records;
  }

  #except(from: number, to: number, reason: string | null): void {
    const last = this.#exceptions.at(-1);
    if (last?.to === from && last.reason === reason) last.to = to;
    else this.#exceptions.push({ from, to, reason });
  }

  #close(to: number, watermarkMs: number): void {
    if (to > this.#next) this.#except(this.#next, to, null);
    const record = verdictRecord({
      ...this.#source,
      from: this.#from,
      to,
      watermarkMs,
      lastAppendMs: this.#lastAppendMs,
      trustedAppendMs: this.#trustedAppendMs,
      rules: this.#rules,
      exceptions: this.#exceptions,
    });
    this.#records.push(record);
    this.bytes += record.value!.length;
    [this.#from, this.#next, this.#exceptions, this.#lastAppendMs] = [to, to, objectList(), 0];
  }
}
