import type { CountingHistory } from '../../shared/counting/history.ts';
import { RecordCursor } from '../../shared/kafka/cursor.ts';
import type { RecordBatch } from '../../shared/kafka/log.ts';
import { arrivalOf } from './arrival.ts';
import { countsOfEvent, type Cells } from './cells.ts';
import { AHEAD_LIMIT_MS, readEvent } from './event.ts';
import { Repeats } from './repeats.ts';
import { blockStart, CLOSING_MS, minuteOf, Timeline } from './timeline.ts';

export interface RecountPlan {
  partition: number;
  homeOf: (ad: string) => number;
  history: Pick<CountingHistory, 'rules' | 'clockOverrides' | 'adoption'>;
  /** Offsets at which a store may stand. No entry of the recount spans one. */
  cuts: number[];
  /** If counting began before the first batch: a time that no earlier record is past. */
  unseenUntilMs?: number | undefined;
  /** For tests, which make the sorts spill early. */
  runCharacters?: number;
}

export interface Recounted {
  timeline: Timeline;
  records: number;
}

/**
 * Counts one partition again, into `cells`. Every valid event at its home is entered as it is read; `Repeats` then
 * takes back those that turn out to be copies or further clicks.
 */
export async function recount(
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
  plan: RecountPlan,
  cells: Cells,
  signal?: AbortSignal,
): Promise<Recounted> {
  const { partition, homeOf, history } = plan;
  const timeline = new Timeline();
  using repeats = new Repeats(cells, plan);
  let [records, logTimeMs, watermarkMs, horizonMs] = [0, 0, 0, -1];

  for await (const batch of batches) {
    const offset = batch.firstOffset;
    const rules = history.rules.findLast(({ fromOffset }) => fromOffset <= offset) ?? history.rules[0]!;
    const { appendMs, byBroker } = arrivalOf(batch, history);
    if (logTimeMs === 0 || byBroker) logTimeMs = Math.max(logTimeMs, appendMs);
    watermarkMs = Math.max(watermarkMs, logTimeMs - rules.allowedLatenessMs);
    horizonMs = Math.max(horizonMs, logTimeMs - rules.dedupRetentionMs);
    const [logMinute, watermarkMinute] = [minuteOf(logTimeMs), minuteOf(watermarkMs)];
    const closingMinute = minuteOf(watermarkMs - CLOSING_MS);
    timeline.note({ offset, logMinute, watermarkMinute, closingMinute, lastBlock: blockStart(batch.lastOffset) });
    repeats.setClocks(logTimeMs, horizonMs);
    const lastCut = Math.max(0, ...plan.cuts.filter((cut) => cut <= offset));
    const dedup = rules.dedupRetentionMs > 0;

    for (const record = new RecordCursor(batch); record.next(); records++) {
      const firstAppendMs = record.headerCount > 0 ? firstAppendIn(record.headers(), appendMs) : undefined;
      const event = readEvent(record.value(), firstAppendMs ?? appendMs, rules);
      if (!event || homeOf(event.ad) !== partition) continue;
      // A forward that took longer than ids are kept is a dead letter: an earlier copy may have been forgotten.
      if (dedup && event.id !== '' && firstAppendMs !== undefined && firstAppendMs <= horizonMs) continue;
      if (event.issuedMs !== undefined && event.flag === '') {
        const inMemory = event.issuedMs > horizonMs && event.issuedMs <= logTimeMs + AHEAD_LIMIT_MS;
        if (!inMemory || !dedup || event.id === '') event.flag = 'expired';
      }

      const minute = minuteOf(event.timeMs);
      const cell = { ad: event.ad, minute, received: minute < watermarkMinute ? logMinute : minute };
      if (minute >= watermarkMinute) timeline.noteOnTime(minute);
      const slice = Math.max(lastCut, blockStart(record.offset));
      cells.add(cell, 'log', slice, countsOfEvent(event.click, event.flag !== '', event.costMicros));
      if (dedup) repeats.add(event, record.offset, cell, slice);
    }
  }
  await repeats.takeBack(signal);
  return { timeline, records };
}

/** A forward says when the event first arrived. A time over an hour after its own arrival is not believed. */
function firstAppendIn(headers: Map<string, Buffer>, appendMs: number): number | undefined {
  const text = headers.get('adtally-first-append')?.toString('latin1') ?? '';
  return /^[1-9]\d{11,12}$/.test(text) && Number(text) <= appendMs + 3_600_000 ? Number(text) : undefined;
}
