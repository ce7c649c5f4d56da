import { viewOf } from '../../contracts/event/json-bytes.ts';
import type { Pipeline } from '../../contracts/pipeline.ts';
import { topicNames } from '../../contracts/topics.ts';
import { Fingerprinter } from '../../counting/fingerprint.ts';
import type { TopicSpec } from '../../kafka/cluster.ts';
import { recordsOf } from '../../kafka/cursor.ts';
import type { Log, TopicPartition } from '../../kafka/log.ts';
import { readRange } from '../../kafka/range.ts';
import { HaltError } from '../../runtime/errors.ts';
import type { ClickHouse } from '../clickhouse.ts';

const ERASURE_FORMAT = 1;
/** A user's digest is the fingerprint of the id under no ad, and of a kind that counting does not use. */
const USER_KIND = 0xff;

/** Each takes `{user:String}` out of one table. */
const ERASE_STATEMENTS = [
  "ALTER TABLE event_rows UPDATE user_id = '' WHERE user_id = {user:String}",
  "ALTER TABLE order_decisions UPDATE user_id = '' WHERE user_id = {user:String}",
  "ALTER TABLE touches DELETE WHERE key = concat('u:', {user:String})",
  "ALTER TABLE touch_log DELETE WHERE key_hash = cityHash64(concat('u:', {user:String}))",
  "ALTER TABLE order_keys DELETE WHERE key_hash = cityHash64(concat('u:', {user:String}))",
];

export function erasuresTopic(topicPrefix: string): TopicSpec {
  return { name: topicNames(topicPrefix).erasures, partitions: 1, config: { 'cleanup.policy': 'compact' } };
}

/** Resolves once no part in use, on any replica, holds the id; or, with no `wait`, once ClickHouse has the task. */
export async function eraseUser(clickhouse: ClickHouse, userId: string, { wait = true } = {}): Promise<void> {
  for (const statement of ERASE_STATEMENTS) {
    await clickhouse.command(statement, {
      parameters: { user: userId },
      settings: { mutations_sync: wait ? '2' : '0' },
    });
  }
}

/** The users who were erased, as `ad-erasures` lists them: each record's key is a digest, in hex. */
export class Erasures {
  readonly #log: Log;
  readonly #source: TopicPartition;
  readonly #fingerprinter: Fingerprinter;
  readonly #words = new Int32Array(3);
  readonly #digest = Buffer.from(this.#words.buffer);
  readonly #digests = new Set<string>();
  /** The first word of each digest, which tells nearly every other user apart with no string made. */
  readonly #firstWords = new Set<number>();
  #offset = 0;

  constructor(log: Log, topicPrefix: string, { fingerprintKey }: Pipeline) {
    this.#log = log;
    this.#source = { topic: topicNames(topicPrefix).erasures, partition: 0 };
    this.#fingerprinter = new Fingerprinter(fingerprintKey);
    this.#fingerprinter.setAd(viewOf(this.#digest), 0, 0);
  }

  /** It only grows. */
  get size(): number {
    return this.#digests.size;
  }

  /** Afterwards it knows every erasure that was acknowledged before the call. The topic must exist. */
  async refresh(): Promise<void> {
    const { startOffset, endOffset } = await this.#log.bounds(this.#source);
    const fromOffset = this.#offset > endOffset ? startOffset : Math.max(this.#offset, startOffset);
    for await (const batch of readRange(this.#log, this.#source, fromOffset, endOffset)) {
      for (const { key, value } of recordsOf([batch])) this.#learn(String(key), String(value));
    }
    this.#offset = endOffset;
  }

  async add(userId: string): Promise<void> {
    const bytes = Buffer.from(userId);
    this.#fingerprinter.write(viewOf(bytes), 0, bytes.length, USER_KIND, this.#words, 0);
    const record = { key: this.#digest.toString('hex'), value: JSON.stringify({ format: ERASURE_FORMAT }) };
    await this.#log.append({ ...this.#source, records: [record] });
  }

  has(userId: string): boolean {
    const bytes = Buffer.from(userId);
    return this.hasBytes(viewOf(bytes), 0, bytes.length);
  }

  hasBytes(view: DataView, start: number, end: number): boolean {
    if (this.#digests.size === 0) return false;
    this.#fingerprinter.write(view, start, end, USER_KIND, this.#words, 0);
    return this.#firstWords.has(this.#words[0]!) && this.#digests.has(this.#digest.toString('hex'));
  }

  #learn(digest: string, value: string): void {
    const format = Number(/"format":(\d+)/.exec(value)?.[1]);
    if (format > ERASURE_FORMAT) {
      throw new HaltError(
        'newer_format',
        `A newer release wrote to ${this.#source.topic}, in format ${format}. Upgrade.`,
      );
    }
    if (!/^[\da-f]{24}$/.test(digest)) return;
    this.#digests.add(digest);
    this.#firstWords.add(Buffer.from(digest, 'hex').readInt32LE());
  }
}
