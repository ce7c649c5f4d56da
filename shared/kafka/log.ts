import { AdtallyError } from '../runtime/errors.ts';

export interface TopicPartition {
  topic: string;
  partition: number;
}

/** One committed batch of data records, or a piece of a long one, checked and decompressed. `RecordCursor` walks it. */
export interface RecordBatch {
  /** What the records' offset deltas are added to. */
  baseOffset: number;
  /** Records below this offset were not asked for, and a cursor skips them. Never below `baseOffset`. */
  firstOffset: number;
  lastOffset: number;
  /** The batch's highest timestamp. Under LogAppendTime it is the append time of each of its records. */
  appendTimeMs: number;
  /** What the records' timestamp deltas are added to; undefined under LogAppendTime. */
  createTimeBaseMs: number | undefined;
  recordCount: number;
  /** The records section of Kafka's batch format. */
  records: Buffer;
}

export interface Fetched {
  batches: RecordBatch[];
  /** Where to fetch next: past markers, aborted batches and compacted gaps too. */
  nextOffset: number;
  /** The last stable offset: what a read_committed reader can reach now. */
  stableOffset: number;
}

export interface Bounds {
  startOffset: number;
  stableOffset: number;
  /** The high watermark. */
  endOffset: number;
}

export interface FetchOptions {
  /** How long the broker may wait for the first byte. */
  maxWaitMs: number;
  maxBytes?: number;
  /** A higher limit, for as long as the batches come uncompressed. Of compressed ones, most would be fetched twice. */
  maxPlainBytes?: number | undefined;
  /** An earlier result of this reader that is not looked at again, so that its memory may be written over. */
  spare?: Fetched | undefined;
}

/** A read_committed reader with a connection of its own. One fetch at a time. */
export interface PartitionReader {
  /** Follows leader changes. Rejects with `OffsetOutOfRangeError`, or when the cluster stays out of reach. */
  fetch(offset: number, options: FetchOptions): Promise<Fetched>;
  /** Ends a fetch that is waiting, which then rejects. */
  close(): Promise<void>;
}

export interface OutRecord {
  key?: Uint8Array | string | null;
  value: Uint8Array | string | null;
  headers?: Record<string, Uint8Array | string>;
}

/** Records for one partition, in order. Any number of them: the writer splits by bytes. */
export interface Write extends TopicPartition {
  records: readonly OutRecord[];
}

export interface Appended {
  /** The offset after the last record written. */
  nextOffset: number;
}

export interface GroupOffset extends TopicPartition {
  groupId: string;
  offset: number;
}

/**
 * The one owner of a transactional id. One call at a time. After any rejection the outcome is unknown, and every later
 * call rejects too: fence again, and read what was committed.
 */
export interface TransactionalWriter {
  /** How often a quota has held it back. */
  readonly throttles?: number;
  /** Adds to the open transaction, and opens one if need be. Resolves, with a result for each write, once all are in. */
  send(writes: readonly Write[]): Promise<Appended[]>;
  commit(groupOffset?: GroupOffset): Promise<void>;
  abort(): Promise<void>;
  /** Lets go of connections. An open transaction stays open until it is fenced or times out. */
  close(): Promise<void>;
}

/** All that a checkpointed task asks of Kafka. Every call ends in bounded time. The simulation has its own. */
export interface Log {
  reader(source: TopicPartition): PartitionReader;
  /** Asked of the leader, so never behind a write that was acknowledged before the call. */
  bounds(source: TopicPartition): Promise<Bounds>;
  /** Outside any transaction; resolves once all in-sync replicas have it. If it rejects, any part may be written. */
  append(write: Write): Promise<Appended>;
  /** Resolves once the last owner's transaction is committed or aborted, and that owner can write no more. */
  fence(transactionalId: string, timeoutMs: number): Promise<TransactionalWriter>;
  /** Deletes the records below the offset. */
  trim(source: TopicPartition, beforeOffset: number): Promise<void>;
}

export class OffsetOutOfRangeError extends AdtallyError {
  readonly offset: number;
  readonly bounds: Bounds;

  constructor({ topic, partition }: TopicPartition, offset: number, bounds: Bounds) {
    super(
      'offset_out_of_range',
      `${topic} partition ${partition} holds offsets ${bounds.startOffset} to ${bounds.endOffset}, not ${offset}.`,
    );
    this.offset = offset;
    this.bounds = bounds;
  }
}
