import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import { hashText, Texts } from '../texts.ts';

export type Counts = Pick<
  AggregateRecord,
  'impressions' | 'clicks' | 'invalid_clicks' | 'invalid_impressions' | 'cost_micros'
>;

/** What many records have in common. */
type Stamp = Pick<AggregateRecord, 'region' | 'bucket_minute' | 'received_minute' | 'late'>;

/** A row is 80 bytes: eight 32-bit words, of which the first four are the UUID, and then six 64-bit numbers. */
const [ROW_WORDS, ROW_NUMBERS] = [20, 10];
const [HASH, STAMP, TAG, AD] = [4, 5, 6, 7];
const [REVISION, IMPRESSIONS, CLICKS, INVALID_CLICKS, INVALID_IMPRESSIONS, COST] = [4, 5, 6, 7, 8, 9];
/** In a row, it says that the cost is kept beside the rows. */
const HUGE_COST = 2n ** 64n - 1n;

const DIGIT_PLACES = Uint8Array.from([...'00000000-0000-0000-0000-000000000000'.matchAll(/0/g)], ({ index }) => index);
const HEX = Buffer.from('0123456789abcdef');
const uuidText = Buffer.alloc(36, '-');
const uuidWords = new Int32Array(4);

/**
 * The highest revision of each of many records. A minute of a million ads is revised 20,000 times a second, which as
 * objects would keep the garbage collector busier than all else. So the rows lie outside the heap.
 */
export class RecordTable {
  size = 0;
  readonly #adIds = new Texts();
  readonly #stamps: Stamp[] = [];
  readonly #hugeCosts = new Map<number, bigint>();
  #words = new Int32Array(4 * ROW_WORDS);
  #numbers = new Float64Array(this.#words.buffer);
  #costs = new BigUint64Array(this.#words.buffer);
  /** Open addressing by ad and minute, at most half full. Holds a row's number plus one. */
  #index = new Int32Array(8);

  /** The row of the record's UUID. A new one is the last, and has no counts until it is revised. */
  rowOf(record: AggregateRecord): number {
    const words = this.#words;
    const index = this.#index;
    const mask = index.length - 1;
    const hash = hashOf(record.ad_id, record.bucket_minute);
    readUuid(record.record_uuid);
    let slot = hash & mask;
    for (; index[slot] !== 0; slot = (slot + 1) & mask) {
      const at = (index[slot]! - 1) * ROW_WORDS;
      let same = 0;
      while (same < 4 && words[at + same] === uuidWords[same]) same++;
      if (same === 4) return index[slot]! - 1;
    }
    const row = (index[slot] = ++this.size) - 1;
    for (let word = 0; word < 4; word++) words[row * ROW_WORDS + word] = uuidWords[word]!;
    words[row * ROW_WORDS + HASH] = hash;
    words[row * ROW_WORDS + AD] = this.#adIds.add(record.ad_id);
    words[row * ROW_WORDS + STAMP] = this.#stampOf(record);
    this.#numbers[row * ROW_NUMBERS + REVISION] = -1;
    if (this.size * ROW_WORDS === words.length) this.#grow();
    return row;
  }

  /** Takes the record if it is the higher revision, and then returns what it adds. */
  revise(row: number, record: AggregateRecord): Counts | undefined {
    const numbers = this.#numbers;
    const at = row * ROW_NUMBERS;
    if (record.revision <= numbers[at + REVISION]!) return undefined;
    const added = {
      impressions: record.impressions - numbers[at + IMPRESSIONS]!,
      clicks: record.clicks - numbers[at + CLICKS]!,
      invalid_clicks: record.invalid_clicks - numbers[at + INVALID_CLICKS]!,
      invalid_impressions: record.invalid_impressions - numbers[at + INVALID_IMPRESSIONS]!,
      cost_micros: record.cost_micros - this.#cost(row),
    };
    numbers[at + REVISION] = record.revision;
    numbers[at + IMPRESSIONS] = record.impressions;
    numbers[at + CLICKS] = record.clicks;
    numbers[at + INVALID_CLICKS] = record.invalid_clicks;
    numbers[at + INVALID_IMPRESSIONS] = record.invalid_impressions;
    const huge = record.cost_micros >= HUGE_COST;
    this.#costs[at + COST] = huge ? HUGE_COST : record.cost_micros;
    if (huge) this.#hugeCosts.set(row, record.cost_micros);
    return added;
  }

  record(row: number): AggregateRecord {
    const numbers = this.#numbers;
    const at = row * ROW_NUMBERS;
    const { region, bucket_minute, received_minute, late } = this.#stamp(row);
    return {
      record_uuid: uuidAt(this.#words, row * ROW_WORDS),
      revision: numbers[at + REVISION]!,
      bucket_minute,
      ad_id: this.adId(row),
      region,
      impressions: numbers[at + IMPRESSIONS]!,
      clicks: numbers[at + CLICKS]!,
      invalid_clicks: numbers[at + INVALID_CLICKS]!,
      invalid_impressions: numbers[at + INVALID_IMPRESSIONS]!,
      cost_micros: this.#cost(row),
      late,
      received_minute,
    };
  }

  adId(row: number): string {
    return this.#adIds.at(this.#words[row * ROW_WORDS + AD]!);
  }

  rowsOf(adId: string, bucketMinute: string): number[] {
    const index = this.#index;
    const mask = index.length - 1;
    const rows = [];
    for (let slot = hashOf(adId, bucketMinute) & mask; index[slot] !== 0; slot = (slot + 1) & mask) {
      const row = index[slot]! - 1;
      const sameAd = this.#adIds.holds(this.#words[row * ROW_WORDS + AD]!, adId);
      if (sameAd && this.#stamp(row).bucket_minute === bucketMinute) rows.push(row);
    }
    return rows;
  }

  /** A small whole number that the table's owner keeps for the row. It starts at 0. */
  tag(row: number): number {
    return this.#words[row * ROW_WORDS + TAG]!;
  }

  setTag(row: number, tag: number): void {
    this.#words[row * ROW_WORDS + TAG] = tag;
  }

  #cost(row: number): bigint {
    const cost = this.#costs[row * ROW_NUMBERS + COST]!;
    return cost === HUGE_COST ? this.#hugeCosts.get(row)! : cost;
  }

  #stamp(row: number): Stamp {
    return this.#stamps[this.#words[row * ROW_WORDS + STAMP]!]!;
  }

  #stampOf({ region, bucket_minute, received_minute, late }: Stamp): number {
    const last = this.#stamps.at(-1);
    const sameTime = last?.bucket_minute === bucket_minute && last.received_minute === received_minute;
    if (!sameTime || last.region !== region || last.late !== late) {
      this.#stamps.push({ region, bucket_minute, received_minute, late });
    }
    return this.#stamps.length - 1;
  }

  #grow(): void {
    const words = new Int32Array(2 * this.#words.length);
    words.set(this.#words);
    const index = new Int32Array(2 * this.#index.length);
    const mask = index.length - 1;
    for (let row = 0; row < this.size; row++) {
      let slot = words[row * ROW_WORDS + HASH]! & mask;
      while (index[slot] !== 0) slot = (slot + 1) & mask;
      index[slot] = row + 1;
    }
    [this.#words, this.#index] = [words, index];
    this.#numbers = new Float64Array(words.buffer);
    this.#costs = new BigUint64Array(words.buffer);
  }
}

let lastMinute = { text: '', hash: hashText('') };

function hashOf(adId: string, bucketMinute: string): number {
  if (bucketMinute !== lastMinute.text) lastMinute = { text: bucketMinute, hash: hashText(bucketMinute) };
  return hashText(adId, lastMinute.hash);
}

/** Into `uuidWords`. */
function readUuid(text: string): void {
  for (let word = 0, digit = 0; word < 4; word++) {
    let value = 0;
    for (const end = digit + 8; digit < end; digit++) {
      const code = text.charCodeAt(DIGIT_PLACES[digit]!);
      value = (value << 4) | ((code & 15) + 9 * (code >> 6));
    }
    uuidWords[word] = value;
  }
}

function uuidAt(words: Int32Array, at: number): string {
  for (let digit = 0; digit < DIGIT_PLACES.length; digit++) {
    uuidText[DIGIT_PLACES[digit]!] = HEX[(words[at + (digit >> 3)]! >>> (28 - 4 * (digit & 7))) & 15]!;
  }
  return uuidText.toString('latin1');
}
