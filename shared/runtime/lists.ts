/**
 * For a hot path. V8 takes a new `[]` for a list of small integers, and its first object then costs the compiled code
 * of every function that it was inlined into.
 */
export function objectList<Item>(): Item[] {
  return [null].slice(1) as Item[];
}
