import { AdtallyError, HaltError } from '../../runtime/errors.ts';
import { RecordCursor } from '../../kafka/cursor.ts';
import type { Fetched, TopicPartition } from '../../kafka/log.ts';
import { WrittenRecords } from '../../contracts/record/as-written.ts';
import { parseProgress, type Progress } from '../../contracts/record/progress.ts';
import { parseRecord, type AggregateRecord } from '../../contracts/record/record.ts';
import type { FeedBatch, FeedSource } from '../../contracts/record/store.ts';
import { topicNames } from '../../contracts/topics.ts';

/** Compressed, this is several thousand records. They are read in one go, while requests wait. */
export const RECORD_FETCH_BYTES = 128 * 1024;
const MAX_WATERMARK_MS = Date.UTC(2106, 0, 1);

export function partitionOf({ stream, partition }: FeedSource, topicPrefix: string): TopicPartition {
  const topics = topicNames(topicPrefix);
  return { topic: stream === 'closed' ? topics.aggregates : topics.live, partition };
}

export function describeSource(source: FeedSource, topicPrefix: string): string {
  return `${partitionOf(source, topicPrefix).topic} partition ${source.partition} in the region "${source.cluster}"`;
}

export function sourceKey({ cluster, stream, partition }: FeedSource): string {
  return `${cluster}/${stream}/${partition}`;
}

export function emptyBatch(source: FeedSource, nextOffset: number): FeedBatch {
  return { source, records: [], progress: [], unreadable: [], nextOffset };
}

/** All that a fetch holds, in order. Halts on a record of a newer release, which must not be set aside as unreadable. */
export function parseFetched(source: FeedSource, { batches, nextOffset }: Fetched, topicPrefix: string): FeedBatch {
  const batch = emptyBatch(source, nextOffset);
  for (const fetched of batches) {
    const written = new WrittenRecords(fetched.records);
    for (const cursor = new RecordCursor(fetched); cursor.next();) {
      const record = written.read(cursor.valueStart, cursor.valueStart + cursor.valueLength);
      if (record) batch.records.push(record);
      else addOther(batch, cursor, topicPrefix);
    }
  }
  return batch;
}

function addOther(
  { source, records, progress, unreadable }: FeedBatch,
  cursor: RecordCursor,
  topicPrefix: string,
): void {
  const [offset, value] = [cursor.offset, cursor.value()];
  const reported = source.stream === 'live' ? parseProgress({ value, headers: cursor.headers() }) : undefined;
  try {
    if (reported) progress.push(checked(reported));
    else records.push(parseRecord(value));
  } catch (error) {
    if (!(error instanceof AdtallyError)) throw error;
    if (error.code === 'newer_format') {
      throw new HaltError(error.code, `${describeSource(source, topicPrefix)}, offset ${offset}: ${error.message}`);
    }
    // The message may quote the value, and must be text that any store and terminal can take.
    const reason = error.message.toWellFormed().replace(/\p{Cc}/gu, '\ufffd');
    unreadable.push({ offset, value: value && Buffer.from(value), reason });
  }
}

/** A number that a store's column cannot hold would fail every write from then on. */
function checked(progress: Progress): Progress {
  const { partition, homePartitions, era = 0, offset, watermarkMs } = progress;
  const fits = Math.max(partition, homePartitions, era) < 2 ** 31 && Number.isSafeInteger(offset);
  if (fits && watermarkMs < MAX_WATERMARK_MS) return progress;
  throw new AdtallyError('unreadable_record', 'The progress record cannot be read: a number is out of range.');
}

/** Batches of one source as one, with the highest revision of each UUID and the furthest progress. */
export function mergeBatches(batches: FeedBatch[]): FeedBatch {
  const records = new Map<string, AggregateRecord>();
  for (const record of batches.flatMap((batch) => batch.records)) {
    if (record.revision > (records.get(record.record_uuid)?.revision ?? -1)) records.set(record.record_uuid, record);
  }
  return {
    source: batches[0]!.source,
    records: [...records.values()],
    progress: furthest(batches.flatMap((batch) => batch.progress)),
    unreadable: batches.flatMap((batch) => batch.unreadable),
    nextOffset: batches.reduce((highest, { nextOffset }) => Math.max(highest, nextOffset), 0),
  };
}

/** One entry for each region and partition. A replay goes back, so the highest (era, offset) and watermark are kept. */
export function furthest(progress: Progress[]): Progress[] {
  const entries = new Map<string, Progress>();
  for (const entry of progress) {
    const key = `${entry.partition}/${entry.region}`;
    const known = entries.get(key) ?? entry;
    const lead = (entry.era ?? 0) - (known.era ?? 0) || entry.offset - known.offset;
    entries.set(key, { ...(lead >= 0 ? entry : known), watermarkMs: Math.max(known.watermarkMs, entry.watermarkMs) });
  }
  return [...entries.values()];
}
