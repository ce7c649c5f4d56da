import { Counter } from '../../services/aggregator/counter.ts';
import { firstHistory } from '../../shared/counting/history.ts';
import { RecordCursor } from '../../shared/kafka/cursor.ts';
import { batchOf } from '../../test/support/batches.ts';
import { Workload } from './workload.ts';

export const ROUND_EVENTS = 200_000;
const ROUND_BATCHES = ROUND_EVENTS / 1000;
const BATCH_MS = 100;
const BATCHES_PER_CHECKPOINT = 500;

/** Batches of the standard workload, used again and again with the first four bytes of every id changed. */
function* endlessBatches(startMs) {
  const workload = new Workload({ events: ROUND_EVENTS });
  const templates = [...workload.batches(1)].map(({ records }) => {
    const batch = batchOf(0, 0, records);
    const idStarts = [];
    for (const cursor = new RecordCursor(batch); cursor.next();)
      idStarts.push(cursor.valueStart + '{"event_id":"'.length);
    return { batch, idStarts };
  });
  for (let round = 0, index = 0; ; round++) {
    const mark = Buffer.from(round.toString(16).padStart(4, '0')).readInt32LE();
    for (const { batch, idStarts } of templates) {
      for (const at of idStarts) batch.records.writeInt32LE(mark, at);
      const baseOffset = index * 1000;
      const offsets = { baseOffset, firstOffset: baseOffset, lastOffset: baseOffset + 999 };
      yield {
        batch: { ...batch, ...offsets, appendTimeMs: startMs + index++ * BATCH_MS },
        unique: (round + 1) * workload.made,
      };
    }
  }
}

/** One task's core, with no Kafka. A checkpoint's snapshot counts as part of the batch before it. */
export function startTask(rememberedRounds) {
  const dedupRetentionMs = rememberedRounds * ROUND_BATCHES * BATCH_MS;
  const rules = { allowedLatenessMs: 10_000, dedupRetentionMs, missingId: 'reject' };
  const identity = { pipelineId: crypto.randomUUID(), region: 'bench', fingerprintKey: '5a'.repeat(16), era: 0 };
  const place = { homePartitions: 1, partition: 0, emittedThrough: 0 };
  const counter = new Counter({ ...identity, ...place, history: firstHistory(rules) });
  const batches = endlessBatches(Date.now());
  const task = { gate: counter.gate, batches: 0, longestMs: 0, countRound };

  /** Gives the milliseconds that it took. */
  function countRound() {
    let [totalMs, unique] = [0, 0];
    for (let index = 0; index < ROUND_BATCHES; index++) {
      const next = batches.next().value;
      const startedMs = performance.now();
      counter.count(next.batch, {});
      if (++task.batches % BATCHES_PER_CHECKPOINT === 0) counter.takeChanges(task.batches, next.batch.lastOffset + 1);
      const tookMs = performance.now() - startedMs;
      [totalMs, task.longestMs, unique] = [totalMs + tookMs, Math.max(task.longestMs, tookMs), next.unique];
    }
    const { counted } = counter.gate.counters;
    if (counted !== unique) throw new Error(`Counted ${counted}, not ${unique}.`);
    return totalMs;
  }
  return task;
}
