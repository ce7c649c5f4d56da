// What shared/wasm/module.ts supplies: the limits of the event's contract, and the code for what is rare.

export declare const MAX_EVENT_BYTES: i32;
export declare const MAX_ID_BYTES: i32;
export declare const MAX_COST_MICROS: f64;
export declare const MIN_TIME_MS: f64;
export declare const MAX_AHEAD_MS: f64;
export declare const EPOCH_SECONDS_BELOW: f64;

/** Goes on from where `skipPlain` stopped, over UTF-8 text with no escape and no control character. */
export declare function skipText(at: i32, end: i32): i32;
/** Checks and passes over any JSON value of an event's field. Gives -1 if it is malformed or too deep. */
export declare function skipValue(at: i32, end: i32): i32;
export declare function isPlaceholder(start: i32, end: i32): bool;
/** NaN if the month has no such day. Months count from 1. */
export declare function dayStartMs(year: i32, month: i32, day: i32): f64;
