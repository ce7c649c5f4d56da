import { RecordCursor } from './cursor.ts';
import type { RecordBatch } from './log.ts';

/** A stored anchor names the end of a piece, so this is part of the checkpoint's format. */
const PIECE_RECORDS = 10_000;

/**
 * A compressed batch can hold millions of records, and a task can checkpoint only between batches. So a long one is
 * handed over as several, cut in the same places wherever a read starts. It is as if the producer had sent them so.
 */
export function* piecesOf(batch: RecordBatch): Generator<RecordBatch> {
  if (batch.recordCount <= PIECE_RECORDS) {
    yield batch;
    return;
  }
  const cursor = new RecordCursor({ ...batch, firstOffset: -Infinity });
  let { firstOffset, recordCount } = batch;
  let start = 0;
  for (; recordCount > PIECE_RECORDS; recordCount -= PIECE_RECORDS, start = cursor.recordEnd) {
    const before = start === 0 ? batch.baseOffset - 1 : cursor.offset;
    for (let count = 0; count < PIECE_RECORDS; count++) cursor.next();
    const lastOffset = cursor.offset;
    if (lastOffset <= before || lastOffset >= batch.lastOffset) throw cursor.malformed();
    if (lastOffset < firstOffset) continue;
    const records = batch.records.subarray(start, cursor.recordEnd);
    yield { ...batch, firstOffset, lastOffset, recordCount: PIECE_RECORDS, records };
    firstOffset = lastOffset + 1;
  }
  yield { ...batch, firstOffset, recordCount, records: batch.records.subarray(start) };
}
