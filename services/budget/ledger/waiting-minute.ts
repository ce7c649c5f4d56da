import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import type { FeedSource } from '../../../shared/contracts/record/store.ts';
import { sourceKey } from '../../../shared/stores/feed/batch.ts';
import { hashText } from '../texts.ts';
import { movesHorizon } from './arguments.ts';
import { RecordTable } from './record-table.ts';

/** In a row's tag, beside twice the number of its source. */
const OPEN = 1;
/** Ads in no campaign are dealt into groups, so that each one's records are written together too. */
const LOOSE_GROUPS = Array.from({ length: 1024 }, (_, group) => `\0${group}`);

/** Records that were received in one minute, on their way to the ledger. It takes no more once it has begun to give. */
export class WaitingMinute {
  readonly createdAtMs: number;
  /** The records that will come again when their minute closes, most of them revised. */
  open = 0;
  /** The records that have not been given yet. */
  size = 0;
  readonly #campaignOf: (adId: string) => string | undefined;
  readonly #table = new RecordTable();
  readonly #sources: FeedSource[] = [];
  readonly #byCampaign = new Map<string, number[]>();
  #lastSource: { source: FeedSource; tag: number } | undefined;
  #order: Int32Array | undefined;

  constructor(campaignOf: (adId: string) => string | undefined, nowMs: number) {
    this.#campaignOf = campaignOf;
    this.createdAtMs = nowMs;
  }

  get giving(): boolean {
    return this.#order !== undefined;
  }

  add(source: FeedSource, record: AggregateRecord): void {
    const table = this.#table;
    const row = table.rowOf(record);
    table.revise(row, record);
    const closed = source.stream === 'closed';
    if (row === this.size) {
      const open = Number(!closed && !record.late);
      table.setTag(row, this.#tagOf(source) + open);
      this.open += open;
      this.size++;
      const campaignId =
        this.#campaignOf(record.ad_id) ?? LOOSE_GROUPS[(hashText(record.ad_id) >>> 0) % LOOSE_GROUPS.length]!;
      if (!this.#byCampaign.get(campaignId)?.push(row)) this.#byCampaign.set(campaignId, [row]);
    } else if (closed) {
      const tag = table.tag(row);
      table.setTag(row, movesHorizon(source, record) ? this.#tagOf(source) : tag & ~OPEN);
      this.open -= tag & OPEN;
    }
  }

  /** Hands on the next records, campaign by campaign, so that the totals of each change about once. */
  give(most: number, take: (source: FeedSource, record: AggregateRecord) => void): void {
    const order = (this.#order ??= this.#sort());
    const from = order.length - this.size;
    for (const row of order.subarray(from, from + most)) {
      take(this.#sources[this.#table.tag(row) >> 1]!, this.#table.record(row));
      this.size--;
    }
  }

  #sort(): Int32Array {
    const order = new Int32Array(this.size);
    let at = 0;
    for (const campaignId of [...this.#byCampaign.keys()].sort()) {
      const rows = this.#byCampaign.get(campaignId)!;
      order.set(rows, at);
      at += rows.length;
    }
    this.#byCampaign.clear();
    return order;
  }

  #tagOf(source: FeedSource): number {
    if (this.#lastSource?.source !== source) {
      const known = this.#sources.findIndex((each) => sourceKey(each) === sourceKey(source));
      this.#lastSource = { source, tag: 2 * (known < 0 ? this.#sources.push(source) - 1 : known) };
    }
    return this.#lastSource.tag;
  }
}
