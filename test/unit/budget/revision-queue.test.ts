import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { closedThrough, RECORDS_EACH_TRANSACTION } from '../../../services/budget/ledger/arguments.ts';
import { LONGEST_WAIT_MS, RevisionQueue } from '../../../services/budget/ledger/revision-queue.ts';
import { sourceKey } from '../../../shared/stores/feed/batch.ts';
import { batch, completeThrough, minuteOf, record } from '../../support/budget/records.ts';

const NOON = Date.parse('2024-05-01T12:00:00Z');
const minuteOfAds = (timeMs, count = 20_000) =>
  Array.from({ length: count }, (_, ad) => record(`ad-${ad}`, timeMs, { clicks: 1 }));
const many = minuteOfAds(NOON);
const earlier = minuteOfAds(NOON - 60_000);
const campaignOf = (adId) => `c-${adId.at(-1)}`;
const byUuid = (records) => new Map(records.map((each) => [each.record_uuid, each]));

/** One that has saved up no more than 2,000 open records by then. */
function busyQueue(nowMs) {
  const queue = new RevisionQueue(campaignOf);
  queue.put(batch(earlier, { nextOffset: 0 }), 0, nowMs - 667);
  takeAllDue(queue, nowMs - 666);
  assert.ok(queue.empty);
  return queue;
}

function queueWith(records, nowMs) {
  const queue = busyQueue(nowMs);
  queue.put(batch(records, { nextOffset: 5 }), 0, nowMs);
  return queue;
}

function takeAllDue(queue, nowMs) {
  const takes = [];
  while (queue.isDue(nowMs)) takes.push(queue.take(nowMs));
  return takes;
}

test('a few open records, and any number of late ones, are written at once', () => {
  assert.ok(queueWith(many.slice(0, 100), 1).isDue(1));
  const late = many.map((each) => ({ ...each, late: true }));
  assert.ok(queueWith(late, 1).isDue(1));
});

test('what Postgres has been spared is saved up, to a limit', () => {
  const isDueAfter = (pauseMs, records) => {
    const queue = busyQueue(0);
    queue.put(batch(records), 0, pauseMs);
    return queue.isDue(pauseMs + 1);
  };
  const tooMany = minuteOfAds(NOON, 21_000);
  assert.deepEqual([isDueAfter(5000, many), isDueAfter(7000, many), isDueAfter(60_000, tooMany)], [false, true, false]);
});

test('a record is written again when it closes, which mends a write that Postgres has lost', () => {
  const late = [{ ...many[0], late: true }];
  const queue = queueWith(late, 0);
  takeAllDue(queue, 0);
  queue.put(batch(late, { stream: 'closed', nextOffset: 3 }), 0, 1);
  const [[written]] = takeAllDue(queue, 1);
  assert.deepEqual([written.records, written.source.stream, written.nextOffset], [late, 'closed', 3]);
});

test('many open records wait until they close, and are then written once, campaign by campaign', () => {
  const queue = queueWith(many, 1000);
  const revised = many.map((each) => ({ ...each, clicks: 2, revision: 2 }));
  queue.put(batch(revised, { nextOffset: 9 }), 0, 1500);
  queue.put(batch(many.slice(0, 1), { nextOffset: 7 }), 0, 1500);
  queue.put(batch(revised.slice(1), { stream: 'closed', nextOffset: 2 }), 0, 1500);
  assert.ok(!queue.isDue(1500));
  queue.put(batch(revised.slice(0, 1), { stream: 'closed', nextOffset: 3 }), 0, 1500);
  const takes = takeAllDue(queue, 1500);
  assert.deepEqual(
    takes.map((batches) => batches.map(({ nextOffset }) => nextOffset)),
    [[0], [0], [0], [9, 3]],
  );
  const written = takes.flat().flatMap(({ records }) => records);
  assert.deepEqual([written.length, byUuid(written)], [revised.length, byUuid(revised)]);
  const campaigns = written.map(({ ad_id }) => campaignOf(ad_id));
  assert.deepEqual(campaigns, campaigns.toSorted());
  assert.ok(queue.empty);
});

test('a minute that closes is written without the next, which holds back only what came after its start', () => {
  const queue = queueWith(many, 1000);
  queue.put(batch(minuteOfAds(NOON + 60_000), { nextOffset: 9 }), 0, 1100);
  queue.put(batch(many, { stream: 'closed', nextOffset: 3 }), 0, 1200);
  const batches = takeAllDue(queue, 1200).flat();
  assert.deepEqual(byUuid(batches.flatMap(({ records }) => records)), byUuid(many));
  assert.deepEqual(batches.map(({ nextOffset }) => nextOffset).filter(Boolean), [5]);
});

test('open records wait no longer once the traffic has stopped, or once Postgres has had time for them', () => {
  assert.ok(!queueWith(many, 1000).isDue(2900));
  assert.ok(queueWith(many, 1000).isDue(3000));
  const queue = queueWith(many, 1000);
  queue.put(batch(many.slice(0, 1)), 0, 6900);
  assert.deepEqual([queue.isDue(6900), queue.isDue(7100)], [false, true]);
});

test('behind a minute that does not close, a few records wait for seconds, and none for longer than the limit', () => {
  const queue = queueWith(minuteOfAds(NOON, 340_000), 0);
  const writtenAt = (nowMs) => {
    queue.put(batch(many.slice(0, 1)), 0, nowMs);
    return takeAllDue(queue, nowMs).flatMap((batches) => batches.flatMap(({ records }) => records)).length;
  };
  queue.put(batch(minuteOfAds(NOON + 600_000, 7)), 0, 0);
  assert.deepEqual([4000, 5000, LONGEST_WAIT_MS - 1, LONGEST_WAIT_MS].map(writtenAt), [0, 7, 0, 340_001]);
});

test("a pipeline's name goes ahead of its records, and its progress does not", () => {
  const queue = busyQueue(0);
  queue.put({ ...completeThrough(NOON), records: many, nextOffset: 5 }, 0, 0);
  const [[first], ...others] = takeAllDue(queue, 0);
  assert.deepEqual([others, first.records, first.nextOffset], [[], [], 0]);
  assert.deepEqual(
    first.progress.map(({ pipelineId, offset, watermarkMs }) => [pipelineId, offset, watermarkMs]),
    [['test', 0, 0]],
  );
});

test('in any order of reads and writes, no position or horizon is stored before the records that it covers', () => {
  const minutes = [3, 3000, 7000].map((count, index) => minuteOfAds(NOON + index * 60_000, count));
  minutes.push(
    minuteOfAds(NOON, 6000).map((each) => ({ ...each, late: true, received_minute: minuteOf(NOON + 60_000) })),
  );
  const read = fc.record({ minute: fc.nat(3), partition: fc.nat(1), stream: fc.constantFrom('live', 'closed') });
  const check = (steps) => {
    const queue = busyQueue(0);
    const [stored, positions, puts] = [new Map(), new Map(), []];
    const write = (batches) => {
      const records = batches.flatMap((each) => each.records);
      assert.ok(records.length <= RECORDS_EACH_TRANSACTION);
      assert.equal(new Set(batches.map(({ source }) => sourceKey(source))).size, batches.length);
      for (const { record_uuid, revision } of records)
        stored.set(record_uuid, Math.max(revision, stored.get(record_uuid) ?? 0));
      for (const written of batches) {
        const key = sourceKey(written.source);
        positions.set(key, Math.max(written.nextOffset, positions.get(key) ?? 0));
        const covered = puts.filter(
          ({ source, nextOffset }) => sourceKey(source) === key && nextOffset <= positions.get(key),
        );
        assert.ok(covered.every((put) => put.records.every((each) => stored.get(each.record_uuid) >= each.revision)));
        assert.ok(['', ...covered.map(closedThrough)].includes(closedThrough(written)));
      }
    };
    let nowMs = 0;
    for (const step of steps) {
      if (typeof step === 'number') write(queue.take((nowMs += step)));
      else {
        const revision = puts.length + 1;
        const records = minutes[step.minute]
          .filter((_, ad) => ad % 2 === step.partition)
          .map((each) => ({ ...each, revision }));
        puts.push(batch(records, { ...step, nextOffset: revision }));
        queue.put(puts.at(-1), 0, nowMs);
      }
    }
    takeAllDue(queue, nowMs + 2000).forEach(write);
    assert.ok(queue.empty);
    assert.ok(puts.every(({ source, nextOffset }) => positions.get(sourceKey(source)) >= nextOffset));
  };
  fc.assert(fc.property(fc.array(fc.oneof(read, fc.nat(600)), { maxLength: 14, size: 'max' }), check), {
    seed: 1,
    numRuns: 40,
  });
});
