export const Verdict = { impression: 0, click: 1, invalidClick: 2, duplicate: 3 } as const;

/** Enough for cache misses to overlap, and few enough that the slots they load stay in the first-level cache. */
export const CHUNK_EVENTS = 128;

/** A run of valid events at their home, in log order, a column for each field. The gate fills it again and again. */
export class EventChunk {
  length = 0;
  /** The bytes of the batch, which `valueStart` and `valueEnd` point into. */
  bytes: Buffer = Buffer.alloc(0);
  readonly verdict = new Uint8Array(CHUNK_EVENTS);
  readonly offset = new Float64Array(CHUNK_EVENTS);
  /** The first append time. */
  readonly arrivalMs = new Float64Array(CHUNK_EVENTS);
  readonly timeMs = new Float64Array(CHUNK_EVENTS);
  /** As the event states it, also for an invalid click. */
  readonly costMicros = new Float64Array(CHUNK_EVENTS);
  readonly valueStart = new Int32Array(CHUNK_EVENTS);
  readonly valueEnd = new Int32Array(CHUNK_EVENTS);
  /** Three words for each event. */
  readonly adHash = new Int32Array(3 * CHUNK_EVENTS);
  /** Where the ad id stands in `bytes`; -1 if it is spelt with escapes there, and `decodedAd` holds it. */
  readonly adStart = new Int32Array(CHUNK_EVENTS);
  readonly adEnd = new Int32Array(CHUNK_EVENTS);
  readonly decodedAd = new Array<string>(CHUNK_EVENTS).fill('');

  adId(index: number): string {
    const start = this.adStart[index]!;
    return start < 0 ? this.decodedAd[index]! : this.bytes.toString('utf8', start, this.adEnd[index]);
  }

  value(index: number): Buffer {
    return this.bytes.subarray(this.valueStart[index], this.valueEnd[index]);
  }
}
