import type { RecordCursor } from '../kafka/cursor.ts';
import type { RecordBatch } from '../kafka/log.ts';
import { manyEvents, memory, useRules, wasm } from '../wasm/module.ts';
import { CHUNK_EVENTS, type EventChunk } from './events.ts';
import type { CountingRules } from './history.ts';

/** A record that is longer may not lie whole in the window, and is then left to the gate. */
const USUAL_RECORD_BYTES = 2048;

/** `Reading`, in wasm/records.ts. */
const offsets = new Float64Array(memory.buffer, wasm.READING.value, 2);
const reading = new Int32Array(memory.buffer, wasm.READING.value + offsets.byteLength, 7);
const [PARTITION, HOME_PARTITIONS, DEDUP, ORIGIN, POSITION, EVENTS, FINGERPRINT_WORDS] = [0, 1, 2, 3, 4, 5, 6];
const keys = new Int32Array(memory.buffer, wasm.KEYS.value, 12);
const { readOrdinary } = wasm;

/** Does for runs of ordinary events, in WebAssembly, what `Gate` does for any record. A test holds the two equal. */
export class OrdinaryEvents {
  readonly #partition: number;
  readonly #homePartitions: number;
  readonly #keys: Int32Array;

  constructor(partition: number, homePartitions: number, fingerprintKeys: Int32Array) {
    this.#partition = partition;
    this.#homePartitions = homePartitions;
    this.#keys = fingerprintKeys;
  }

  /** No other batch may be read until this one is done with. */
  begin({ records, baseOffset, firstOffset }: RecordBatch, rules: CountingRules): void {
    keys.set(this.#keys);
    offsets[0] = baseOffset;
    offsets[1] = firstOffset;
    reading[PARTITION] = this.#partition;
    reading[HOME_PARTITIONS] = this.#homePartitions;
    reading[DEDUP] = Number(rules.dedupRetentionMs > 0);
    manyEvents.open(records, 0, records.length);
  }

  /** Moves the ordinary events that come next from the cursor to the chunk, and gives their number. */
  read(cursor: RecordCursor, chunk: EventChunk, arrivalMs: number): number {
    const { bytes } = cursor;
    const from = chunk.length;
    const usualEnd = () => Math.min(bytes.length, reading[POSITION]! + USUAL_RECORD_BYTES);
    useRules(arrivalMs, chunk.rules);
    reading[POSITION] = cursor.recordEnd;
    reading[EVENTS] = from;
    reading[FINGERPRINT_WORDS] = chunk.fingerprintWords;
    do {
      manyEvents.cover(bytes, reading[POSITION], usualEnd());
      reading[ORIGIN] = manyEvents.origin;
      readOrdinary(manyEvents.origin + manyEvents.end, Math.min(CHUNK_EVENTS, from + cursor.remaining));
    } while (usualEnd() > manyEvents.end);
    const to = reading[EVENTS];
    chunk.length = to;
    chunk.fingerprintWords = reading[FINGERPRINT_WORDS];
    for (let index = from; index < to; index++) {
      chunk.invalid[index] = '';
      chunk.arrivalMs[index] = arrivalMs;
    }
    cursor.pass(to - from, reading[POSITION]);
    return to - from;
  }
}
