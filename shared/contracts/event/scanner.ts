import { manyEvents, memory, oneEvent, useRules, wasm } from '../../wasm/module.ts';
import {
  isInvalidReason,
  MAX_EVENT_BYTES,
  MAX_ID_BYTES,
  Rejection,
  type EventRules,
  type ValidEvent,
} from './event.ts';
import { skipSpace, viewOf } from './json-bytes.ts';
import { parseEvent } from './parse.ts';

const ABSENT = -1;
const UNUSUAL = -1;

/** `Event`, in wasm/event.ts. */
const floats = new Float64Array(memory.buffer, wasm.EVENT.value, 3);
const words = new Int32Array(memory.buffer, wasm.EVENT.value + floats.byteLength, 9);
const [TIME, COST, ISSUED] = [0, 1, 2];
const [CLICK, AD, ID, IMPRESSION, FLAG] = [0, 1, 3, 5, 7];
const { scanEvent } = wasm;

/**
 * The fast twin of `parseEvent`: it has wasm/event.ts read an event's fields straight from its bytes, and leaves whatever
 * is unusual or invalid to `parseEvent`. The result stays in its fields until the next scan. Ids are UTF-8 ranges of
 * `bytes`; the start of an id that the event lacks is -1.
 */
export class EventScanner {
  bytes: Buffer;
  view: DataView;
  adStart = ABSENT;
  adEnd = 0;
  idStart = ABSENT;
  idEnd = 0;
  impressionStart = ABSENT;
  impressionEnd = 0;
  click = false;
  timeMs = 0.5;
  costMicros = 0.5;
  /** The reason in `adtally_invalid`, or empty. */
  invalid = '';
  /** The time in `adtally_issued`, or NaN. */
  issuedMs = NaN;

  readonly #scratch = Buffer.alloc(3 * MAX_ID_BYTES);
  readonly #scratchView = viewOf(this.#scratch);
  #input: Buffer = this.#scratch;
  #inputView = this.#scratchView;

  constructor() {
    this.bytes = this.#scratch;
    this.view = this.#scratchView;
  }

  /** Gives undefined for a valid event. */
  scan(bytes: Buffer, start: number, end: number, arrivalMs: number, rules: EventRules): Rejection | undefined {
    if (end - start <= MAX_EVENT_BYTES) {
      oneEvent.open(bytes, start, end);
      const after = this.#scanCopy(bytes, oneEvent.origin, start, end, arrivalMs, rules);
      if (after === end || (after !== UNUSUAL && skipSpace(bytes, after, end) === end)) return undefined;
    }
    const event = parseEvent(bytes.subarray(start, end), arrivalMs, rules);
    if (event instanceof Rejection) return event;
    this.#adopt(event);
    return undefined;
  }

  /**
   * The fast path alone, for an event that may be followed by anything. Gives the position after its closing brace, or
   * -1 if it is invalid or unusual, which only `scan` can tell apart. The bytes must never change.
   */
  scanLeading(bytes: Buffer, start: number, limit: number, arrivalMs: number, rules: EventRules): number {
    const end = Math.min(limit, start + MAX_EVENT_BYTES);
    manyEvents.cover(bytes, start, end);
    return this.#scanCopy(bytes, manyEvents.origin, start, end, arrivalMs, rules);
  }

  /** The last valid event, as `parseEvent` gives it. */
  event(): ValidEvent {
    const text = (start: number, end: number) =>
      start === ABSENT ? undefined : this.bytes.toString('utf8', start, end);
    return {
      eventId: text(this.idStart, this.idEnd),
      adId: text(this.adStart, this.adEnd)!,
      click: this.click,
      timeMs: this.timeMs,
      costMicros: this.costMicros,
      impressionId: text(this.impressionStart, this.impressionEnd),
      ...(this.invalid !== '' && { invalid: this.invalid }),
      ...(this.issuedMs >= 0 && { issuedMs: this.issuedMs }),
    };
  }

  #scanCopy(bytes: Buffer, origin: number, start: number, end: number, arrivalMs: number, rules: EventRules): number {
    useRules(arrivalMs, rules);
    const after = scanEvent(origin + start, origin + end);
    if (after === UNUSUAL) return UNUSUAL;
    if (bytes !== this.#input) {
      this.#input = bytes;
      this.#inputView = viewOf(bytes);
    }
    this.bytes = bytes;
    this.view = this.#inputView;
    this.adStart = words[AD]! - origin;
    this.adEnd = words[AD + 1]! - origin;
    this.idStart = words[ID] === ABSENT ? ABSENT : words[ID]! - origin;
    this.idEnd = words[ID] === ABSENT ? 0 : words[ID + 1]! - origin;
    this.impressionStart = words[IMPRESSION] === ABSENT ? ABSENT : words[IMPRESSION]! - origin;
    this.impressionEnd = words[IMPRESSION] === ABSENT ? 0 : words[IMPRESSION + 1]! - origin;
    this.click = words[CLICK] === 1;
    this.timeMs = floats[TIME]!;
    this.costMicros = floats[COST]!;
    this.issuedMs = floats[ISSUED]!;
    const flag = words[FLAG + 1]! > words[FLAG]! ? memory.toString('latin1', words[FLAG], words[FLAG + 1]) : '';
    this.invalid = flag !== '' && isInvalidReason(flag) ? flag : '';
    return after - origin;
  }

  #adopt(event: ValidEvent): void {
    const place = (id: string | undefined, start: number): [number, number] =>
      id === undefined ? [ABSENT, 0] : [start, start + this.#scratch.write(id, start)];
    [this.adStart, this.adEnd] = place(event.adId, 0);
    [this.idStart, this.idEnd] = place(event.eventId, MAX_ID_BYTES);
    [this.impressionStart, this.impressionEnd] = place(event.impressionId, 2 * MAX_ID_BYTES);
    this.bytes = this.#scratch;
    this.view = this.#scratchView;
    this.click = event.click;
    this.timeMs = event.timeMs;
    this.costMicros = event.costMicros;
    this.invalid = event.invalid ?? '';
    this.issuedMs = event.issuedMs ?? NaN;
  }
}
