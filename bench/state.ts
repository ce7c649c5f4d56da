import { Counter } from '../services/aggregator/counter.ts';
import { firstHistory } from '../shared/counting/history.ts';
import { RecordCursor } from '../shared/kafka/cursor.ts';
import { batchOf } from '../test/support/batches.ts';
import { Workload } from './support/workload.ts';

const IDS = 50_000_000;
const TEMPLATE_EVENTS = 200_000;
const ROUND_BATCHES = TEMPLATE_EVENTS / 1000;
const BATCH_MS = 100;
const BATCHES_PER_CHECKPOINT = 500;

/** Batches of the standard workload, used again and again with the first four bytes of every id changed. */
function* endlessBatches(startMs) {
  const workload = new Workload({ events: TEMPLATE_EVENTS });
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

function settledMemory() {
  for (let pass = 0; pass < 3; pass++) globalThis.gc();
  return process.memoryUsage.rss();
}

/** One task's core, with no Kafka. A checkpoint's snapshot counts as part of the batch before it. */
function startTask(dedupRetentionMs) {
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

/** One task fills to 50 million ids, then runs on while as many expire as arrive. Others fill to a tenth, in turn with it. */
export async function measure({ scale }) {
  const rounds = Math.ceil((IDS * scale) / 0.98 / TEMPLATE_EVENTS / 10) * 10;
  const retentionMs = rounds * ROUND_BATCHES * BATCH_MS;
  const large = startTask(retentionMs);

  /** Gives nanoseconds for each event, in the large task and in the small ones. */
  const race = (length) => {
    let [largeMs, smallMs, small] = [0, 0, undefined];
    for (let round = 0; round < length; round++) {
      if (round % (rounds / 10) === 0) small = startTask(retentionMs);
      largeMs += large.countRound();
      smallMs += small.countRound();
    }
    return [largeMs, smallMs].map((totalMs) => (totalMs * 1e6) / (length * TEMPLATE_EVENTS));
  };

  large.countRound();
  const emptyBytes = settledMemory();
  large.longestMs = 0;
  const growing = race(rounds - 1);
  const ids = large.gate.counters.counted;
  const bytesPerId = (settledMemory() - emptyBytes) / ids;
  const tableBytesPerId = large.gate.seen.table.bytes / ids;
  const expiring = race(rounds);
  const steadyBytesPerId = large.gate.seen.table.bytes / ids;
  const { longestMs } = large;

  const millions = (share) => `${((ids * share) / 1e6).toFixed(0)} million`;
  const timeRow = (label, [ns, smallNs]) => ({
    measure: `Time for each event, ${label}`,
    result: `${ns.toFixed(0)} ns`,
    peer: `${smallNs.toFixed(0)} ns up to ${millions(0.1)}`,
    ratio: `${(ns / smallNs).toFixed(2)} times`,
    target: '1.3 times',
    met: ns / smallNs <= 1.3,
  });
  return [
    {
      measure: `Memory for each id at ${millions(1)} ids`,
      result: `${bytesPerId.toFixed(1)} bytes resident, ${tableBytesPerId.toFixed(1)} in the table`,
      target: '28 bytes',
      met: bytesPerId <= 28,
    },
    {
      measure: 'The same while as many expire as arrive',
      result: `${steadyBytesPerId.toFixed(1)} bytes in the table`,
      target: '28 bytes',
      met: steadyBytesPerId <= 28,
    },
    timeRow(`on the way to ${millions(1)} ids`, growing),
    timeRow(`at ${millions(1)} ids, with expiry`, expiring),
    {
      measure: 'Longest pause while tables grow or expire',
      result: `${longestMs.toFixed(0)} ms`,
      target: '100 ms',
      met: longestMs <= 100,
    },
  ];
}
