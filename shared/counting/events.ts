import type { EventRules } from '../contracts/event/event.ts';
import { memory, wasm } from '../wasm/module.ts';

/** An invalid event was flagged by its sender, or is a further click on one impression. */
export const Verdict = { impression: 0, click: 1, invalidClick: 2, duplicate: 3, invalidImpression: 4 } as const;

export function isBilled(verdict: number): boolean {
  return verdict <= Verdict.click;
}

/** Of a duplicate, the verdict does not tell. */
export function isClick(verdict: number): boolean {
  return verdict === Verdict.click || verdict === Verdict.invalidClick;
}

export const CHUNK_EVENTS = wasm.CHUNK_EVENTS.value;

/**
 * A run of valid events at their home, in log order, a column for each field. The gate fills it again and again. Most
 * columns lie in the memory of wasm/records.ts, so all the chunks of a thread share them.
 */
export class EventChunk {
  length = 0;
  /** The bytes of the batch, which `valueStart` and `valueEnd` point into. */
  bytes: Buffer = Buffer.alloc(0);
  /** Those that its offsets are counted by. */
  rules: EventRules = { edition: undefined, missingId: 'reject' };
  readonly verdict = new Uint8Array(memory.buffer, wasm.VERDICT.value, CHUNK_EVENTS);
  /** The reason in `adtally_invalid`, or `expired` by `adtally_issued`, or empty. */
  readonly invalid = new Array<string>(CHUNK_EVENTS).fill('');
  readonly offset = new Float64Array(memory.buffer, wasm.OFFSET.value, CHUNK_EVENTS);
  /** The first append time. */
  readonly arrivalMs = new Float64Array(CHUNK_EVENTS);
  readonly timeMs = new Float64Array(memory.buffer, wasm.TIME_MS.value, CHUNK_EVENTS);
  /** As the event states it, also for an invalid one. */
  readonly costMicros = new Float64Array(memory.buffer, wasm.COST_MICROS.value, CHUNK_EVENTS);
  readonly valueStart = new Int32Array(memory.buffer, wasm.VALUE_START.value, CHUNK_EVENTS);
  readonly valueEnd = new Int32Array(memory.buffer, wasm.VALUE_END.value, CHUNK_EVENTS);
  /** Three words for each event. */
  readonly adHash = new Int32Array(memory.buffer, wasm.AD_HASH.value, 3 * CHUNK_EVENTS);
  /** Where the ad id stands in `bytes`; -1 if it is spelt with escapes there, and `decodedAd` holds it. */
  readonly adStart = new Int32Array(memory.buffer, wasm.AD_START.value, CHUNK_EVENTS);
  readonly adEnd = new Int32Array(memory.buffer, wasm.AD_END.value, CHUNK_EVENTS);
  readonly decodedAd = new Array<string>(CHUNK_EVENTS).fill('');
  /** Which fingerprints each event has. They follow one another in `fingerprints`, three words each. */
  readonly idsHeld = new Uint8Array(memory.buffer, wasm.IDS_HELD.value, CHUNK_EVENTS);
  readonly fingerprints = new Int32Array(memory.buffer, wasm.FINGERPRINTS.value, 6 * CHUNK_EVENTS);
  fingerprintWords = 0;

  adId(index: number): string {
    const start = this.adStart[index]!;
    return start < 0 ? this.decodedAd[index]! : this.bytes.toString('utf8', start, this.adEnd[index]);
  }

  value(index: number): Buffer {
    return this.bytes.subarray(this.valueStart[index], this.valueEnd[index]);
  }
}
