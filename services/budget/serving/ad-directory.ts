import { hashText, Texts } from '../texts.ts';

/** A slot: the hash of an ad's id, the id's place among the texts or 0 if the slot is free, and its campaign's number. */
const SLOT_WORDS = 3;
const [HASH, PLACE, CAMPAIGN] = [0, 1, 2];

/** Each ad's campaign. It is a `Map` that gives the garbage collector nothing to do for a million ads. */
export class AdDirectory<Campaign> {
  readonly #ids = new Texts();
  readonly #campaigns: (Campaign | undefined)[] = [undefined];
  readonly #numbers = new Map<Campaign | undefined, number>([[undefined, 0]]);
  /** Open addressing, at most half full. */
  #slots = new Int32Array(16 * SLOT_WORDS);
  #mask = 15;
  #size = 0;

  get(adId: string): Campaign | undefined {
    return this.#campaigns[this.#slots[this.#find(adId, hashText(adId)) + CAMPAIGN]!];
  }

  set(adId: string, campaign: Campaign | undefined): void {
    if (!this.#numbers.has(campaign)) this.#numbers.set(campaign, this.#campaigns.push(campaign) - 1);
    const hash = hashText(adId);
    const at = this.#find(adId, hash);
    this.#slots[at + CAMPAIGN] = this.#numbers.get(campaign)!;
    if (this.#slots[at + PLACE] !== 0) return;
    this.#slots[at + HASH] = hash;
    this.#slots[at + PLACE] = this.#ids.add(adId);
    if (2 * ++this.#size > this.#mask) this.#grow();
  }

  /** Where the ad's slot starts, or the free one that it would get. */
  #find(adId: string, hash: number): number {
    const slots = this.#slots;
    for (let slot = hash; ; slot++) {
      const at = (slot & this.#mask) * SLOT_WORDS;
      const place = slots[at + PLACE]!;
      if (place === 0 || (slots[at + HASH] === hash && this.#ids.holds(place, adId))) return at;
    }
  }

  #grow(): void {
    const old = this.#slots;
    const slots = (this.#slots = new Int32Array(2 * old.length));
    const mask = (this.#mask = 2 * this.#mask + 1);
    for (let from = 0; from < old.length; from += SLOT_WORDS) {
      if (old[from + PLACE] === 0) continue;
      let slot = old[from + HASH]! & mask;
      while (slots[slot * SLOT_WORDS + PLACE] !== 0) slot = (slot + 1) & mask;
      for (let word = 0; word < SLOT_WORDS; word++) slots[slot * SLOT_WORDS + word] = old[from + word]!;
    }
  }
}
