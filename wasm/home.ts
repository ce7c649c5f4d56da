const M = 0x5bd1e995;

/** The twin of `homeOf` in shared/contracts/home.ts. */
export function homeOf(at: i32, end: i32, homePartitions: i32): i32 {
  let hash = (<i32>0x9747b28c) ^ (end - at);
  for (; at + 4 <= end; at += 4) {
    const word = load<i32>(at) * M;
    hash = (hash * M) ^ ((word ^ (word >>> 24)) * M);
  }
  if (at < end) hash = (hash ^ (load<i32>(at) & ((1 << (8 * (end - at))) - 1))) * M;
  hash = (hash ^ (hash >>> 13)) * M;
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % homePartitions;
}
