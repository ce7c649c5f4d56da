import { HaltError } from '../../runtime/errors.ts';
import { OffsetOutOfRangeError } from '../../kafka/log.ts';
import type { Bounds, FetchOptions, Log, PartitionReader, TopicPartition } from '../../kafka/log.ts';
import type { Logger } from '../../runtime/logger.ts';
import { metric } from '../../runtime/metrics/registry.ts';
import type { FeedBatch, FeedSource } from '../../contracts/record/store.ts';
import type { Applier } from './applier.ts';
import { describeSource, parseFetched, partitionOf } from './batch.ts';
import type { Handover } from './handover.ts';
import { LiveGap } from './live-gap.ts';

/** What the followers of one region's cluster share. */
export interface RegionFeed {
  /** `budget` or `loader`, for the command that an error suggests. */
  service: string;
  log: Pick<Log, 'reader' | 'bounds'>;
  topicPrefix: string;
  applier: Applier;
  /** The id of each region's pipeline, from its pin or from the first progress record that named it. */
  pipelineIds: Map<string, string>;
  logger: Logger;
  handover?: Handover | undefined;
}

/** Reads one source in steps, and hands what it finds to the applier. After a rejection the same step may be repeated. */
export class Follower {
  readonly source: FeedSource;
  readonly partition: TopicPartition;
  /** The next offset to read. */
  offset: number;
  /** The last stable offset that was seen. */
  stableOffset = 0;
  readonly #feed: RegionFeed;
  readonly #reader: PartitionReader;
  #gap: LiveGap | undefined;

  constructor(feed: RegionFeed, source: FeedSource, offset: number) {
    this.#feed = feed;
    this.source = source;
    this.offset = offset;
    this.partition = partitionOf(source, feed.topicPrefix);
    this.#reader = feed.log.reader(this.partition);
  }

  /** While true, steps are due even when nothing is fetched, since they look at the closed records. */
  get healing(): boolean {
    return this.#gap !== undefined;
  }

  /** One fetch. It waits for room in the applier, but not for the store. */
  async step(options: FetchOptions): Promise<void> {
    // The other reader may wait longer than healing allows.
    const handed = this.#gap ? undefined : await this.#feed.handover?.take(this.source, this.offset);
    const fetched =
      handed?.fetched ??
      (await this.#reader.fetch(this.offset, options).catch((error: unknown) => this.#outOfRange(error)));
    if (!fetched) return;
    this.stableOffset = fetched.stableOffset;
    const moved = fetched.nextOffset > this.offset;
    if (!moved && !this.#gap) return;
    const { applier, topicPrefix } = this.#feed;
    await applier.awaitTurn();
    let batch = this.#check(handed?.parsed ?? parseFetched(this.source, fetched, topicPrefix));
    if (this.#gap) batch = await this.#gap.admit(batch, fetched.batches[0]?.appendTimeMs);
    if (this.#gap?.healed) this.#gap = undefined;
    const byteCount = fetched.batches.reduce((sum, { records }) => sum + records.length, 0);
    if (moved || batch.progress.length > 0) applier.put(batch, byteCount);
    this.offset = fetched.nextOffset;
  }

  close(): Promise<void> {
    return this.#reader.close();
  }

  /** Only a region's own cluster speaks for its progress: a mirror may lag, reorder or have gaps that we cannot see. */
  #check(batch: FeedBatch): FeedBatch {
    const { pipelineIds, topicPrefix, logger } = this.#feed;
    for (const { region, pipelineId } of batch.progress) {
      claimRegion(pipelineIds, region, pipelineId, describeSource(this.source, topicPrefix));
    }
    const [first] = batch.unreadable;
    if (first) {
      const where = `${describeSource(this.source, topicPrefix)}, the first at offset ${first.offset}`;
      logger.error(
        { code: 'unreadable_record' },
        `Setting aside ${batch.unreadable.length} of ${where}. ${first.reason}`,
      );
    }
    return { ...batch, progress: batch.progress.filter(({ region }) => region === this.source.cluster) };
  }

  async #outOfRange(error: unknown): Promise<undefined> {
    if (!(error instanceof OffsetOutOfRangeError)) throw error;
    const { bounds } = error;
    if (this.offset > bounds.endOffset) throw pastEnd(this.#feed, this.source, this.offset, bounds);
    // A replay, or the last owner, may have stored what this process has not read. It reads on from the log's start
    // all the same, since a replay is here to read everything again.
    const position = await this.#feed.applier.position(this.source);
    if (position >= bounds.startOffset) this.offset = bounds.startOffset;
    else if (this.source.stream === 'closed') throw expired(this.#feed, this.source, this.offset, bounds);
    else this.#crossGap(bounds.startOffset);
  }

  #crossGap(startOffset: number): void {
    const { log, applier, topicPrefix, logger } = this.#feed;
    const closed: FeedSource = { ...this.source, stream: 'closed' };
    this.#gap?.widen();
    this.#gap ??= new LiveGap(this.offset, {
      endOffset: async () => (await log.bounds(partitionOf(closed, topicPrefix))).endOffset,
      storedOffset: () => applier.position(closed),
    });
    metric('adtally_feed_live_gaps_total').inc({ region: this.source.cluster });
    logger.warn(
      `${describeSource(this.source, topicPrefix)} expired from offset ${this.offset} to ${startOffset} before it was ` +
        'read. Nothing is lost: progress waits until the closed records have made up for it.',
    );
    this.offset = startOffset;
  }
}

export function claimRegion(pipelineIds: Map<string, string>, region: string, id: string, where: string): void {
  const known = pipelineIds.get(region) ?? id;
  pipelineIds.set(region, known);
  if (known === id) return;
  throw new HaltError(
    'region_conflict',
    `Two pipelines claim the region "${region}": ${known}, and ${id} in ${where}. Each pipeline needs its own ` +
      'ADTALLY_REGION. See "Two pipelines with one name" in docs/regions.md.',
  );
}

type Names = Pick<RegionFeed, 'service' | 'topicPrefix'>;

export function expired(
  { service, topicPrefix }: Names,
  source: FeedSource,
  offset: number,
  bounds: Bounds,
): HaltError {
  return new HaltError(
    'records_expired',
    `${describeSource(source, topicPrefix)} starts at offset ${bounds.startOffset}, but the store needs ${offset}: ` +
      'Kafka deleted records before they were read. Restore a later backup of the store. ' +
      `To go on without them: adtally replay ${service} --accept-gap`,
  );
}

export function pastEnd(
  { service, topicPrefix }: Names,
  source: FeedSource,
  offset: number,
  bounds: Bounds,
): HaltError {
  return new HaltError(
    'position_past_end',
    `${describeSource(source, topicPrefix)} ends at offset ${bounds.endOffset}, but the store has read to ${offset}: ` +
      'the topic has lost records or was created anew, or the store belongs to another cluster. Check the addresses. ' +
      `To read this topic from its start: adtally replay ${service} --accept-gap`,
  );
}
