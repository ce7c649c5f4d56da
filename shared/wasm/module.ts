import { readFileSync } from 'node:fs';
import * as contract from '../contracts/event/event.ts';
import { skipText, skipValue } from '../contracts/event/json-bytes.ts';
import { isPlaceholder } from '../contracts/event/placeholder.ts';
import { AdtallyError } from '../runtime/errors.ts';
import { ownFile } from '../runtime/files.ts';

/** Only what we use of it, since Node's types leave it out. */
declare const WebAssembly: {
  validate(bytes: Buffer): boolean;
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: Exports };
};

type Constant =
  | ('CHUNK_EVENTS' | 'EVENT' | 'KEYS' | 'NAMES' | 'READING' | 'WINDOW_BYTES' | 'WINDOWS')
  | ('AD_END' | 'AD_HASH' | 'AD_START' | 'COST_MICROS' | 'OFFSET' | 'TIME_MS' | 'VALUE_END' | 'VALUE_START')
  | ('FINGERPRINTS' | 'IDS_HELD' | 'VERDICT');

/** As wasm/index.ts has them. */
type Exports = Record<Constant, { value: number }> & {
  memory: { buffer: ArrayBuffer };
  setRules: (arrivalMs: number, maxAgeMs: number, edition2: number, rejectsMissingId: number) => void;
  scanEvent: (at: number, limit: number) => number;
  readOrdinary: (limit: number, mostEvents: number) => void;
};

const host = {
  ...contract,
  skipText: (at: number, end: number) => skipText(memory, view, at, end),
  skipValue: (at: number, end: number) => skipValue(memory, view, at, end, 1),
  isPlaceholder: (start: number, end: number) => isPlaceholder(memory.toString('utf8', start, end)),
  dayStartMs(year: number, month: number, day: number) {
    const date = new Date(Date.UTC(year, month - 1, day));
    return date.getUTCMonth() === month - 1 && month <= 12 && date.getUTCDate() === day ? date.getTime() : NaN;
  },
};

const code = readFileSync(ownFile('shared/wasm/events.wasm'));
if (!WebAssembly.validate(code)) {
  throw new AdtallyError(
    'old_processor',
    'Events are read with the vector instructions of WebAssembly, which this processor lacks. On x86 it needs SSE4.1: ' +
      'give a virtual machine the CPU type "host" or "x86-64-v2".',
  );
}

/** One instance for each thread. What is in its memory is good until the next call into it. */
export const wasm = new WebAssembly.Instance(new WebAssembly.Module(code), { host }).exports;

export const memory = Buffer.from(wasm.memory.buffer);
const view = new DataView(memory.buffer);

for (const name of [...contract.EVENT_FIELDS, contract.INVALID_FIELD, contract.ISSUED_FIELD]) {
  memory.write(name, wasm.NAMES.value + 16 * name.length);
}

const WINDOW_BYTES = wasm.WINDOW_BYTES.value;
const { setRules } = wasm;

/** For the scans that follow. */
export function useRules(arrivalMs: number, rules: contract.EventRules): void {
  const { maxEventAgeMs = Infinity, missingId } = rules;
  setRules(arrivalMs, maxEventAgeMs, Number(contract.hasEdition2(rules)), Number(missingId !== 'count'));
}

/** A copy of a part of some bytes, in the module's memory. */
class InputWindow {
  /** The address that the first of all those bytes would have. */
  origin = 0;
  /** In those bytes, where the copy ends. */
  end = 0;
  readonly #address: number;
  #bytes: Buffer | undefined;

  constructor(address: number) {
    this.#address = address;
  }

  /** Copies from `start` on, up to `end` or as much as fits. */
  open(bytes: Buffer, start: number, end: number): void {
    this.end = start + bytes.copy(memory, this.#address, start, Math.min(end, start + WINDOW_BYTES));
    this.origin = this.#address - start;
    this.#bytes = bytes;
  }

  /** Holds this range from now on. Bytes that it has already are not copied again, so they must not have changed. */
  cover(bytes: Buffer, start: number, end: number): void {
    if (bytes !== this.#bytes || this.origin + start < this.#address || end > this.end) {
      this.open(bytes, start, bytes.length);
    }
  }
}

/** Single events are read while a window onto a batch or a request is open, so each has its own. */
export const oneEvent = new InputWindow(wasm.WINDOWS.value);
export const manyEvents = new InputWindow(wasm.WINDOWS.value + WINDOW_BYTES);
