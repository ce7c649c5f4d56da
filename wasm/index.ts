// AssemblyScript, for the work that is done for each byte of each event. It allocates nothing, and keeps no state of
// a task. `npm run build:wasm` compiles it to shared/wasm/events.wasm.

export { EVENT, scanEvent, setRules } from './event';
export { NAMES } from './keys';
export { CHUNK_EVENTS, KEYS } from './fingerprint';
export { AD_END, AD_HASH, AD_START, COST_MICROS, OFFSET, TIME_MS, VALUE_END, VALUE_START, VERDICT } from './records';
export { FINGERPRINTS, IDS_HELD, READING, readOrdinary } from './records';

/** Twice the largest event. */
export const WINDOW_BYTES = 128 * 1024;
/** Where the host copies the bytes to be read. There is room to look past either end. */
export const WINDOWS = <i32>memory.data(64 + 2 * WINDOW_BYTES + 64, 64) + 64;
