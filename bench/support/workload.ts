import { JsonWriter } from '../../services/aggregator/json-writer.ts';
import { homeOfAd } from '../../shared/contracts/home.ts';

export const PARTITIONS = 4;
const BATCH_EVENTS = 1000;
const REPEAT_WINDOW = 10_000;
const DIGITS = Buffer.from('0123456789abcdef');

/** The standard workload; a variant overrides a part of it. */
export const STANDARD = {
  events: 5_000_000,
  ads: 10_000,
  /** Of the traffic, beyond what Zipf gives it. */
  topAdShare: 0,
  eventsPerSecond: 10_000,
  disorderMs: 5000,
  spelling: 'compact',
  seed: 1,
};

/** Seeded numbers from 0 up to 1: a Weyl sequence through an integer mixer. */
export function randomSource(seed) {
  let state = Math.imul(seed, 0x632be5ab);
  return () => {
    let word = (state = (state + 0x9e3779b9) | 0);
    word = Math.imul(word ^ (word >>> 16), 0x21f0aaad);
    word = Math.imul(word ^ (word >>> 15), 0x735a2d97);
    return ((word ^ (word >>> 15)) >>> 0) / 2 ** 32;
  };
}

function zipf(count, random) {
  let sum = 0;
  const cumulative = Float64Array.from({ length: count }, (_, rank) => (sum += 1 / (rank + 1)));
  // For each of `count` equal steps, the first rank that reaches it. A binary search would miss the cache ten times.
  let reached = 0;
  const starts = Int32Array.from({ length: count }, (_, step) => {
    while (cumulative[reached] < (step / count) * sum) reached++;
    return reached;
  });
  return () => {
    const share = random();
    let rank = starts[Math.floor(share * count)];
    while (cumulative[rank] < share * sum) rank++;
    return rank;
  };
}

function template(text) {
  return { bytes: Buffer.from(text), places: [...text.matchAll(/x/g)].map(({ index }) => index).reverse() };
}

const UUID = template('xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx');
const USER = template('u-xxxxxxxxxxxx');

/** Random hex digits, of which the last eight are the serial number, so that no two ids are equal by chance. */
function fill({ bytes, places }, random, serial) {
  for (
    let index = 0, bits = serial;
    index < places.length;
    bits = ++index % 8 === 0 ? random() * 2 ** 32 : bits >>> 4
  ) {
    bytes[places[index]] = DIGITS[bits & 15];
  }
  return bytes;
}

const seconds = new Map();
const line = new JsonWriter(1024);

function writeTime(timeMs) {
  const second = Math.floor(timeMs / 1000);
  if (seconds.size > 1000) seconds.clear();
  if (!seconds.has(second)) seconds.set(second, Buffer.from(new Date(timeMs).toISOString().slice(0, 19)));
  const point = line.copy(seconds.get(second)).at;
  line.integer(1000 + (timeMs % 1000)).bytes[point] = 0x2e;
}

/** In bytes, since the load shares the machine, and joining strings takes several times the CPU. */
function spelling(text) {
  const parts = text.split(/<(\w+)>/).map((part, index) => (index % 2 === 0 ? Buffer.from(part) : part));
  return ({ id, click, rank, timeMs, cost, user }) => {
    line.at = 0;
    for (const part of parts) {
      if (typeof part !== 'string') line.copy(part);
      else if (part === 'time') writeTime(timeMs);
      else if (part === 'type') line.text(click ? 'click' : 'impression');
      else if (part === 'id' || part === 'user') line.copy(part === 'id' ? id : user);
      else line.integer(part === 'rank' ? rank : cost);
    }
    return line.bytes.toString('utf8', 0, line.at);
  };
}

const SPELLINGS = {
  compact: spelling(
    '{"event_id":"<id>","type":"<type>","ad_id":"ad-<rank>","timestamp":"<time>Z","cost_micros":<cost>,"user_id":"<user>"}',
  ),
  loose: spelling(
    '{ "user": { "id": "<user>", "tags": ["a", "é"], "geo": { "lat": 52.5, "eu": true } }, "timestamp": "<time>Z", ' +
      '"cost_micros": <cost>, "ad_id": "ad-<rank>", "type": "<type>", "event_id": "<id>" }',
  ),
};

/** A stream of events, 5% clicks and 2% exact repeats, that keeps the totals which counting it must give. */
export class Workload {
  totals = { impressions: 0, clicks: 0, cost_micros: 0 };
  /** A sum in which every event is weighted by its ad and minute, so that one in the wrong bucket shows. */
  checksum = 0;

  constructor(options = {}) {
    this.options = { ...STANDARD, ...options };
    this.random = randomSource(this.options.seed);
    this.pickAd = zipf(this.options.ads, this.random);
    this.recent = [];
    this.made = 0;
  }

  /** One event at about this time. */
  next(nowMs) {
    const { random, recent, options } = this;
    if (recent.length > 0 && random() < 0.02) return recent[Math.floor(random() * recent.length)];
    const serial = this.made++;
    const id = fill(UUID, random, serial);
    const rank = random() < options.topAdShare ? 0 : this.pickAd();
    const ad = `ad-${rank}`;
    const click = random() < 0.05;
    const timeMs = Math.floor(nowMs - random() * options.disorderMs);
    const cost = click ? 100_000 + Math.floor(random() * 400_000) : 1000 + Math.floor(random() * 4000);
    this.totals[click ? 'clicks' : 'impressions']++;
    this.totals.cost_micros += cost;
    this.checksum += weightOf(rank, timeMs);
    const value = SPELLINGS[options.spelling]({ id, click, rank, timeMs, cost, user: fill(USER, random, serial) });
    return (recent[serial % REPEAT_WINDOW] = { key: ad, value, rank });
  }

  /** All the events, in batches for their home partitions. Event time ends now. */
  *batches(partitions = PARTITIONS) {
    const { events, eventsPerSecond } = this.options;
    const startMs = Date.now() - (events / eventsPerSecond) * 1000;
    const homes = Array.from({ length: this.options.ads }, (_, rank) => homeOfAd(`ad-${rank}`, partitions));
    const waiting = Array.from({ length: partitions }, () => []);
    for (let index = 0; index < events; index++) {
      const record = this.next(startMs + (index / eventsPerSecond) * 1000);
      const partition = homes[record.rank];
      if (waiting[partition].push(record) === BATCH_EVENTS) yield { partition, records: waiting[partition].splice(0) };
    }
    for (const [partition, records] of waiting.entries()) if (records.length > 0) yield { partition, records };
  }

  /** Throws unless these records, each bucket once, add up to what was sent. */
  check(records, who) {
    const found = { impressions: 0, clicks: 0, cost_micros: 0, checksum: 0 };
    for (const { ad_id, bucket_minute, impressions, clicks, cost_micros } of records) {
      found.impressions += impressions;
      found.clicks += clicks;
      found.cost_micros += cost_micros;
      found.checksum += (impressions + clicks) * weightOf(Number(ad_id.slice(3)), Date.parse(bucket_minute));
    }
    const expected = JSON.stringify({ ...this.totals, checksum: this.checksum });
    if (JSON.stringify(found) !== expected)
      throw new Error(`${who} counted ${JSON.stringify(found)}, not ${expected}.`);
  }
}

function weightOf(rank, timeMs) {
  return Math.imul(Math.imul(rank + 1, 0x2c1b3c6d) ^ Math.floor(timeMs / 60_000), 0x297a2d39) >>> 12;
}
