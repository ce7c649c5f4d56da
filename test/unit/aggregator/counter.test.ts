import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Counter } from '../../../services/aggregator/counter.ts';
import { LATE_BUCKETS } from '../../../services/aggregator/windows.ts';
import { closedWatermarkMs } from '../../../shared/counting/closing.ts';
import { firstHistory } from '../../../shared/counting/history.ts';
import { TICK } from '../../../shared/contracts/event/headers.ts';
import { recordsOf } from '../../../shared/kafka/cursor.ts';
import { parseRecord } from '../../../shared/contracts/record/record.ts';
import { batchOf } from '../../support/batches.ts';
import { countNaively } from '../../support/model.ts';

const NOON = Date.UTC(2024, 4, 1, 12);
const RULES = { allowedLatenessMs: 10_000, dedupRetentionMs: 90_000, missingId: 'reject' };
const PIPELINE = { id: '0b0e9c1e-6a57-4b8e-9d0c-3f1d2c4b5a69', region: 'eu', homePartitions: 1 };
const byUuid = (records) => records.toSorted((a, b) => a.record_uuid.localeCompare(b.record_uuid));
const click = (event_id, more = {}) => ({ value: JSON.stringify({ event_id, type: 'click', ad_id: 'A', ...more }) });

/**
 * Counts the batches as a task would. After each, `steps` may say `checkpoint`, or a number of checkpoints to go back
 * by: 0 is a crash. A restore sees only the checkpoints from the base on.
 */
function count(batches, { steps = [], rules = [{ ...RULES, fromOffset: 0 }], pipeline = PIPELINE } = {}) {
  const history = { ...firstHistory(RULES), rules };
  const out = { closed: [], live: new Map(), uncounted: [], state: undefined };
  const line = [];
  let [counter, position, emittedThrough, nextId, uncounted] = [undefined, 0, 0, 0, []];
  const restore = () => {
    const last = line.at(-1);
    const state = last && JSON.parse(last.state);
    const identity = { ...pipeline, pipelineId: pipeline.id, fingerprintKey: 'ab'.repeat(16), partition: 0, era: 0 };
    counter = new Counter({ ...identity, history, emittedThrough, state });
    for (const { id, parts } of line) if (id >= last.base) for (const part of parts) counter.restore(part, id);
    counter.checkRestored();
    [position, uncounted] = [last?.position ?? 0, []];
  };
  const checkpoint = () => {
    const offset = position === 0 ? 0 : batches[position - 1].lastOffset + 1;
    const { state, base, parts, publications } = counter.takeChanges(nextId, offset);
    line.push({ id: nextId++, position, base, parts: [...parts], state: JSON.stringify(state) });
    emittedThrough = Math.max(emittedThrough, offset);
    out.state = state;
    out.uncounted.push(...uncounted.splice(0));
    const read = ({ key, value }) => {
      const record = parseRecord(value);
      assert.equal(String(key), record.ad_id);
      return record;
    };
    for (const { closed, changed } of publications) {
      out.closed.push(...closed.map(read));
      for (const record of changed.map(read)) {
        if (!(out.live.get(record.record_uuid)?.revision > record.revision)) out.live.set(record.record_uuid, record);
      }
    }
  };

  restore();
  for (const pending = [...steps]; position < batches.length;) {
    const note = ({ offset }) => uncounted.push(offset);
    counter.count(batches[position++], { misplaced: note, rejected: note });
    const step = pending.shift();
    if (step === 'checkpoint') checkpoint();
    if (typeof step === 'number') {
      line.splice(Math.max(0, line.length - step));
      restore();
    }
  }
  checkpoint();
  return { ...out, live: [...out.live.values()] };
}

const record = fc.oneof(
  { weight: 1, arbitrary: fc.constantFrom(TICK, { value: null }, { value: '{"ad_id":' }) },
  {
    weight: 12,
    arbitrary: fc.record({
      event_id: fc.option(fc.oneof(fc.nat(5), fc.nat(5).map(String)), { freq: 10 }),
      ad_id: fc.constantFrom('A', 'A1', 'é"', 'a rather long name for an ad'),
      type: fc.constantFrom('click', 'impression'),
      impression_id: fc.option(fc.constantFrom(0, 1, 2, 'undefined'), { freq: 2 }),
      adtally_invalid: fc.constantFrom(undefined, undefined, undefined, 'bot', 'prefetch'),
      issuedAgoMs: fc.option(fc.integer({ min: -650_000, max: 100_000 }), { freq: 2 }),
      cost_micros: fc.nat(1e12),
      ageMs: fc.option(fc.oneof(fc.integer({ min: -700_000, max: 200_000 }), fc.nat(20_000))),
      forwardedMs: fc.oneof({ weight: 6, arbitrary: fc.constant(null) }, { weight: 1, arbitrary: fc.nat(120_000) }),
    }),
  },
);
const logs = fc
  .array(
    fc.record({
      afterMs: fc.oneof(fc.constantFrom(0, 10_000, 30_000, 60_000), fc.integer({ min: -20_000, max: 70_000 })),
      gap: fc.constantFrom(0, 0, 0, 1, 2 ** 20 - 8),
      records: fc.array(record, { minLength: 1, maxLength: 8 }),
    }),
    { minLength: 1, maxLength: 25, size: 'max' },
  )
  .map((specs) => {
    let [timeMs, offset] = [NOON, 0];
    return specs.map(({ afterMs, gap, records }) => {
      timeMs += afterMs;
      const encoded = records.map(({ ageMs, forwardedMs, issuedAgoMs, ...fields }) =>
        'value' in fields
          ? fields
          : {
              value: JSON.stringify({
                ...fields,
                adtally_issued: issuedAgoMs === null ? null : timeMs - issuedAgoMs,
                timestamp: ageMs === null ? null : timeMs - ageMs,
              }),
              headers: forwardedMs === null ? { trace: 'x' } : { 'adtally-first-append': String(timeMs - forwardedMs) },
            },
      );
      offset += gap + records.length;
      return batchOf(offset - records.length, timeMs, encoded);
    });
  });
const anyRules = fc.record({
  edition: fc.constantFrom(undefined, 2, 2),
  allowedLatenessMs: fc.constantFrom(0, 10_000, 120_000),
  dedupRetentionMs: fc.constantFrom(0, 60_000, 90_000, 86_400_000),
  missingId: fc.constantFrom('reject', 'count'),
});
const anySteps = fc.array(fc.constantFrom('none', 'checkpoint', 'checkpoint', 'checkpoint', 0, 1, 3), {
  maxLength: 60,
  size: 'max',
});

test('the core equals the naive model, wherever checkpoints, crashes and replays fall', () => {
  const equalsModel = (batches, steps, first, second, changeAt, homePartitions) => {
    const pipeline = { ...PIPELINE, homePartitions };
    const rules = [
      { ...first, fromOffset: 0 },
      { ...second, fromOffset: batches[changeAt]?.firstOffset ?? Infinity },
    ];
    const model = countNaively(recordsOf(batches), { pipeline, partition: 0, rules });
    const actual = count(batches, { steps, rules, pipeline });
    assert.deepEqual(byUuid(actual.closed), byUuid(model.closed));
    assert.deepEqual(byUuid(actual.live), byUuid([...model.closed, ...model.open]));
    assert.deepEqual(
      actual.uncounted.toSorted(),
      [...model.dead, ...model.forwards].map(({ offset }) => offset).sort(),
    );
    assert.deepEqual(actual.state.counters, model.counters);
    assert.equal(actual.state.watermarkMs, model.watermarkMs);
  };
  fc.assert(fc.property(logs, anySteps, anyRules, anyRules, fc.nat(30), fc.constantFrom(1, 1, 2), equalsModel), {
    seed: 1,
    numRuns: 300,
  });
});

test('a minute closes when the watermark reaches its end, and a later event goes into a further record', () => {
  const inMinute = { timestamp: '2024-05-01T12:00:59.999Z', cost_micros: 5 };
  const batches = [NOON + 69_999, NOON + 70_000].map((timeMs, index) =>
    batchOf(index, timeMs, [click(index, inMinute)]),
  );
  const { closed, live } = count(batches);
  const common = {
    revision: 1,
    bucket_minute: '2024-05-01T12:00:00Z',
    ad_id: 'A',
    region: 'eu',
    impressions: 0,
    clicks: 1,
  };
  const expected = (late, received_minute, record_uuid) => ({
    ...common,
    invalid_clicks: 0,
    invalid_impressions: 0,
    cost_micros: 5n,
    late,
    received_minute,
    record_uuid,
  });
  assert.deepEqual(closed, [expected(false, '2024-05-01T12:00:00Z', '1c2fbc69-3c91-5bee-b34d-fad9f387b5a1')]);
  assert.deepEqual(live, [...closed, expected(true, '2024-05-01T12:01:00Z', 'f48c9470-7558-56e3-9d19-0f62a025ac7b')]);
});

test('an id expires DEDUP_RETENTION after its last copy, to the millisecond', () => {
  const batches = [0, 89_999, 179_998, 269_998].map((afterMs, index) => batchOf(index, NOON + afterMs, [click('e')]));
  assert.equal(count(batches.slice(0, 3)).state.counters.counted, 1);
  assert.equal(count(batches).state.counters.counted, 2);
});

test('a second click on an impression is invalid and costs nothing', () => {
  const clicks = ['a', 'b', 'b'].map((id) => click(id, { impression_id: 'i', cost_micros: 7 }));
  const [{ revision, clicks: valid, invalid_clicks, cost_micros }] = count([batchOf(0, NOON, clicks)]).live;
  assert.deepEqual([revision, valid, invalid_clicks, cost_micros], [2, 1, 1, 7n]);
});

test('ids and ads that join to the same text stay apart', () => {
  const { live } = count([batchOf(0, NOON, [click('23', { ad_id: '1' }), click('3', { ad_id: '12' })])]);
  assert.deepEqual(
    live.map(({ ad_id, clicks }) => [ad_id, clicks]),
    [
      ['1', 1],
      ['12', 1],
    ],
  );
});

test('a sum of money is exact beyond 2^53, across a restore', () => {
  const clicks = (from) =>
    Array.from({ length: 10_001 }, (_, index) => click(from + index, { cost_micros: 999_999_999_999 }));
  const batches = [batchOf(0, NOON, clicks(0)), batchOf(10_001, NOON, clicks(10_001))];
  assert.equal(count(batches, { steps: ['checkpoint', 0] }).live[0].cost_micros, 20_002n * 999_999_999_999n);
});

test('thousands of buckets survive a restore', () => {
  const clicks = (id) => Array.from({ length: 2500 }, (_, ad) => click(id, { ad_id: ad }));
  const { live } = count([batchOf(0, NOON, clicks('a')), batchOf(2500, NOON, clicks('b'))], {
    steps: ['checkpoint', 0],
  });
  assert.equal(live.filter(({ clicks }) => clicks === 2).length, 2500);
});

test('old buckets close once there are many, at the same event after any crash, but not under the rules of the release', () => {
  const ads = LATE_BUCKETS + 100;
  const log = (ageMs) =>
    Array.from({ length: 5 }, (_, index) => {
      const ids = Array.from({ length: 14_000 }, (_, at) => index * 14_000 + at);
      return batchOf(
        ids[0],
        NOON,
        ids.map((id) => click(id, { ad_id: id % ads, timestamp: NOON - ageMs })),
      );
    });
  const [old, rules] = [log(3_600_001), [{ ...RULES, edition: 2, fromOffset: 0 }]];
  const { closed, live } = count(old, { rules });
  assert.equal(closed.length, 2 * LATE_BUCKETS);
  assert.equal(
    live.reduce((sum, { clicks }) => sum + clicks, 0),
    70_000,
  );
  const crashed = count(old, { rules, steps: ['checkpoint', 'checkpoint', 'checkpoint', 0, 'checkpoint', 2] });
  assert.deepEqual([byUuid(crashed.closed), byUuid(crashed.live)], [byUuid(closed), byUuid(live)]);
  for (const whole of [count(old), count(log(3_600_000), { rules })]) {
    assert.deepEqual([whole.closed.length, whole.live.length], [0, ads]);
  }
});

test('a large minute closes over 20 s, each bucket once after any crash, but at once under the rules of the release', () => {
  const ads = 30_000;
  const events = (from) =>
    Array.from({ length: ads / 2 }, (_, at) => click(from + at, { ad_id: (7 * (from + at)) % ads }));
  const END = NOON + 60_000;
  const [opening, late] = [
    [batchOf(0, NOON, events(0)), batchOf(ads / 2, NOON, events(ads / 2))],
    { ad_id: 7, timestamp: NOON },
  ];
  const log = [
    ...opening,
    ...[-1, 0, 1000, 1001, 19_999, 20_000].map((sinceEndMs, index) =>
      batchOf(ads + index, END + RULES.allowedLatenessMs + sinceEndMs, [index === 2 ? click('late', late) : TICK]),
    ),
  ];
  const rules = [{ ...RULES, edition: 2, fromOffset: 0 }];
  const after = (batches) => {
    const { closed, live, state } = count(log.slice(0, batches), { rules });
    return [closed.length, live.length, closedWatermarkMs(state) - END];
  };
  const [open, ended, begun, most, done] = [3, 4, 5, 7, 8].map(after);
  assert.deepEqual(
    [open, ended, done],
    [
      [0, ads, -1],
      [0, ads, -1],
      [ads, ads + 1, 20_000],
    ],
  );
  for (const [[closed, live, closedMs], share] of [
    [begun, 1 / 32],
    [most, 31 / 32],
  ]) {
    assert.deepEqual([Math.abs(closed - share * ads) < 150, live, closedMs], [true, ads + 1, -1]);
  }
  const whole = count(log, { rules });
  assert.ok(whole.closed.every(({ clicks, late }) => clicks === 1 && !late));
  const [at, crash] = ['checkpoint', 0];
  for (const steps of [
    [at, at, at, at, crash, at, at, crash],
    [undefined, undefined, undefined, at, at, 1, undefined, crash, at],
    [at, undefined, undefined, undefined, at, at, 3, undefined, undefined, undefined, at, crash],
  ]) {
    const { closed, live } = count(log, { rules, steps });
    assert.deepEqual([byUuid(closed), byUuid(live)], [byUuid(whole.closed), byUuid(whole.live)]);
  }
  assert.equal(count(log.slice(0, 4)).closed.length, ads);

  // A forced rebuild lacks the first events. The buckets that it has must close when they did before.
  const adsOf = (batches) =>
    count(batches, { rules })
      .closed.map(({ ad_id }) => ad_id)
      .sort();
  const kept = new Set(count(log.slice(1, 3), { rules }).live.map(({ ad_id }) => ad_id));
  const shorter = [{ ...log[0], firstOffset: 5000 }, ...log.slice(1, 5)];
  assert.deepEqual(...[shorter, log.slice(0, 5)].map((batches) => adsOf(batches).filter((ad) => kept.has(ad))));
});

test('an event that says when its id was issued is never billed twice, whatever the dedup settings are or become', () => {
  let billedOnce = 0;
  const billsOnce = (aheadMs, pausesMs, retentionsMs, steps) => {
    let timeMs = NOON;
    const replayed = click('e', { adtally_issued: NOON + aheadMs, cost_micros: 5 });
    const batches = pausesMs.map((pauseMs, offset) => batchOf(offset, (timeMs += pauseMs), [replayed]));
    const rules = retentionsMs.map((dedupRetentionMs, at) => ({
      ...RULES,
      edition: 2,
      dedupRetentionMs,
      fromOffset: 2 * at,
    }));
    const billed = count(batches, { rules, steps }).live.reduce((sum, { cost_micros }) => sum + cost_micros, 0n);
    assert.ok(billed <= 5n);
    if (retentionsMs[0] > 0 && pausesMs[0] === 0 && aheadMs >= 0 && aheadMs <= 600_000) assert.equal(billed, 5n);
    billedOnce += Number(billed === 5n);
  };
  const pauses = fc.array(fc.constantFrom(0, 500, 2000, 70_000, 400_000), { minLength: 2, maxLength: 12 });
  const retentions = fc.array(fc.constantFrom(0, 1000, 60_000, 86_400_000), { minLength: 1, maxLength: 5 });
  const ahead = fc.constantFrom(-30_000, 0, 3000, 100_000, 600_000, 700_000);
  fc.assert(fc.property(ahead, pauses, retentions, anySteps, billsOnce), { seed: 1, numRuns: 200 });
  assert.ok(billedOnce > 100, `only ${billedOnce} were billed`);
});
