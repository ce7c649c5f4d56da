const MAX_REMEMBERED_ADS = 100_000;

/** Gives the partition where an ad's events count: the one that Java's default partitioner picks for its id. */
export function homesAmong(partitions: number): (ad: string) => number {
  const known = new Map<string, number>();
  return (ad) => {
    let home = known.get(ad);
    if (home === undefined) {
      if (known.size === MAX_REMEMBERED_ADS) known.clear();
      const bytes = Buffer.from(ad);
      home = (murmur2(bytes) & 0x7fffffff) % partitions;
      // A copy, since the string may be a slice that keeps a much longer one alive.
      known.set(bytes.toString(), home);
    }
    return home;
  };
}

function murmur2(bytes: Buffer): number {
  const mix = (value: number) => Math.imul(value, 0x5bd1e995);
  const tail = bytes.length % 4;
  let hash = 0x9747b28c ^ bytes.length;
  for (let at = 0; at < bytes.length - tail; at += 4) {
    const word = mix(bytes.readInt32LE(at));
    hash = mix(hash) ^ mix(word ^ (word >>> 24));
  }
  if (tail > 0) hash = mix(hash ^ bytes.readUIntLE(bytes.length - tail, tail));
  hash = mix(hash ^ (hash >>> 13));
  return hash ^ (hash >>> 15);
}
