import { hash } from 'node:crypto';

/** Random choices that follow from a seed and the name of their use alone. */
export function seeded(seed, use) {
  let drawn = 0;
  const fraction = () => hash('sha1', `${seed} ${use} ${drawn++}`, 'buffer').readUIntBE(0, 6) / 2 ** 48;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    fraction,
    below,
    between: (low, high) => low + below(high - low),
    pick: (items) => items[below(items.length)],
    shuffle: (items) =>
      items
        .map((item) => ({ item, rank: fraction() }))
        .sort((one, other) => one.rank - other.rank)
        .map(({ item }) => item),
  };
}
