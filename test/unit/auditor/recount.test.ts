import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { Cells } from '../../../services/auditor/cells.ts';
import { compare } from '../../../services/auditor/compare.ts';
import { coverageOf } from '../../../services/auditor/coverage.ts';
import { homesAmong } from '../../../services/auditor/home.ts';
import { recount } from '../../../services/auditor/recount.ts';
import { putRecord } from '../../../services/auditor/store-reading.ts';
import { homeOfAd } from '../../../shared/contracts/home.ts';
import { recordsOf } from '../../../shared/kafka/cursor.ts';
import { batchOf } from '../../support/batches.ts';
import { countNaively } from '../../support/model.ts';

const MINUTE = 60_000;
const START = Date.UTC(2024, 4, 1, 12);
const pipeline = { id: '5c1f0000-0000-4000-8000-000000000000', region: 'here', homePartitions: 2 };
const ADS = [...'abcdefgh'];
const [AD, OTHER_AD] = ADS.filter((ad) => homeOfAd(ad, 2) === 0);
const FOREIGN_AD = ADS.find((ad) => homeOfAd(ad, 2) === 1);
const RULES = { fromOffset: 0, allowedLatenessMs: 10_000, dedupRetentionMs: 5 * MINUTE, missingId: 'reject' };

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 4 });
const draft = fc.record({
  event_id: maybe(fc.nat(5)),
  ad_id: fc.constantFrom(AD, AD, OTHER_AD, FOREIGN_AD),
  type: fc.constantFrom('click', 'click', 'click', 'impression', 'view'),
  cost_micros: fc.constantFrom(0, 7, 1e12),
  impression_id: maybe(fc.constantFrom(0, 1, 2, 'undefined')),
  adtally_invalid: fc.constantFrom(undefined, undefined, undefined, 'bot', 'prefetch'),
  ageMs: maybe(fc.constantFrom(0, 30_000, 3 * MINUTE, -9 * MINUTE)),
  issuedAgoMs: fc.constantFrom(undefined, undefined, undefined, 0, 2 * MINUTE, -4 * MINUTE, -11 * MINUTE),
  forwardedAfterMs: fc.constantFrom(undefined, undefined, undefined, 1000, 5 * MINUTE, -1000),
});
const steps = fc.array(
  fc.record({
    stepMs: fc.constantFrom(0, 1, -2000, 20_000, MINUTE, 2 * MINUTE, 5 * MINUTE),
    gap: fc.constantFrom(0, 0, 1, 2 ** 19),
    drafts: fc.array(draft, { minLength: 1, maxLength: 4 }),
  }),
  { minLength: 10, maxLength: 50, size: 'max' },
);
const laterRules = fc.record({
  edition: fc.constant(2),
  allowedLatenessMs: fc.constantFrom(0, 2 * MINUTE),
  dedupRetentionMs: fc.constantFrom(0, MINUTE, 7 * MINUTE),
  missingId: fc.constantFrom('reject', 'count'),
});
const logs = fc.tuple(steps, laterRules, fc.nat()).map(([steps, rules, at]) => {
  let [offset, timeMs] = [2 ** 20 - 10, START];
  const batches = steps.map(({ stepMs, gap, drafts }) => {
    timeMs += stepMs;
    const records = drafts.map(({ ageMs, forwardedAfterMs, issuedAgoMs, ...fields }) => ({
      value: JSON.stringify({
        ...fields,
        adtally_issued: timeMs - issuedAgoMs,
        timestamp: ageMs === undefined ? undefined : timeMs - ageMs,
      }),
      headers: forwardedAfterMs ? { 'adtally-first-append': String(timeMs - forwardedAfterMs) } : {},
    }));
    offset += gap + records.length;
    return batchOf(offset - records.length, timeMs, records);
  });
  return { batches, rules: [RULES, { ...rules, fromOffset: batches[at % batches.length].firstOffset }] };
});

const endOf = (batches) => (batches.at(-1)?.lastOffset ?? -1) + 1;
const modelOf = (batches, rules) => countNaively(recordsOf(batches), { pipeline, partition: 0, rules });
const allOf = ({ closed, open }) => [...closed, ...open];

/** Audits a log against a database and a topic that hold these records, and have confirmed all below `holdsBelow`. */
async function audit({ batches, rules = [RULES], clockOverrides = [] }, { database = [], topic = [], ...options }) {
  const toOffset = endOf(batches);
  const {
    holdsBelow = toOffset,
    receivedFrom = -Infinity,
    repeatsThrough = 0,
    unseenUntilMs,
    runCharacters = 1500,
  } = options;
  using cells = new Cells(runCharacters);
  for (const record of database) putRecord({ cells, pipeline }, 'postgres', record);
  for (const record of topic) putRecord({ cells, pipeline }, 'ad-aggregates', record);
  const reaches = [{ holdsBelow, receivedFrom: -Infinity }];
  const readings = ['postgres', 'ad-aggregates'].map((store, index) => ({
    store,
    closedOnly: index === 1,
    reaches,
    notes: [],
  }));
  const plan = { partition: 0, homeOf: homesAmong(2), history: { rules, clockOverrides }, unseenUntilMs };
  const { timeline } = await recount(batches, { ...plan, cuts: [holdsBelow, repeatsThrough], runCharacters }, cells);
  const truthOf = () => ({ partition: 0, timeline, toOffset, receivedFrom, repeatsThrough });
  const differences = [];
  const scope = { from: -Infinity, to: Infinity, receivedFrom: -Infinity };
  return { ...(await compare({ cells, readings, scope, truthOf }, (found) => differences.push(found))), differences };
}

test('the recount equals the naive model, and a store anywhere past its confirmed offset raises no alarm', async () => {
  const agrees = fc.asyncProperty(logs, fc.nat(), fc.nat(), async (log, one, other) => {
    const whole = modelOf(log.batches, log.rules);
    const settled = await audit(log, { database: allOf(whole), topic: whole.closed });
    assert.deepEqual([settled.differences, settled.verdicts[0].in_flight], [[], 0]);

    const [confirmed, reached] = [one, other].map((n) => n % log.batches.length).sort((a, b) => a - b);
    const partial = modelOf(log.batches.slice(0, reached), log.rules);
    const holdsBelow = endOf(log.batches.slice(0, confirmed));
    assert.deepEqual(
      (await audit(log, { database: allOf(partial), topic: partial.closed, holdsBelow })).differences,
      [],
    );
  });
  await fc.assert(agrees, { seed: 1, numRuns: 120 });
});

test('any one record that is lost, doubled or changed is named', async () => {
  const faults = {
    missing: () => [],
    surplus: (record) => [record, record],
    changed: (record) => [{ ...record, cost_micros: record.cost_micros + 1n }],
  };
  const kinds = fc.constantFrom(...Object.keys(faults));
  const bites = fc.asyncProperty(logs, kinds, fc.boolean(), fc.nat(), async (log, kind, inTopic, pick) => {
    const whole = modelOf(log.batches, log.rules);
    const stores = { database: allOf(whole), topic: whole.closed };
    const records = inTopic ? stores.topic : stores.database;
    fc.pre(records.length > 0);
    const [victim] = records.splice(pick % records.length, 1);
    records.push(...faults[kind](victim));
    const { differences } = await audit(log, stores);
    assert.deepEqual(
      differences.map((found) => [found.store, found.kind, found.ad_id, found.bucket_minute, found.received_minute]),
      [[inTopic ? 'ad-aggregates' : 'postgres', kind, victim.ad_id, victim.bucket_minute, victim.received_minute]],
    );
  });
  await fc.assert(bites, { seed: 2, numRuns: 100 });
});

test('a late record may close before its minute of arrival has ended, but only once, and one on time may not', async () => {
  const click = (event_id, timestamp) => ({ value: JSON.stringify({ event_id, type: 'click', ad_id: AD, timestamp }) });
  const log = { batches: [batchOf(0, START, [click(1, START - 90 * MINUTE), click(2, START)])] };
  const database = modelOf(log.batches, [RULES]).open;
  const [late, onTime] = [true, false].map((flag) => database.find((record) => record.late === flag));
  const kinds = async (topic) => (await audit(log, { database, topic })).differences.map(({ kind }) => kind);
  assert.deepEqual(
    [await kinds([late]), await kinds([late, late]), await kinds([onTime])],
    [[], ['surplus'], ['surplus']],
  );
});

test('a large minute may be closed in part for 20 s, and no longer, and a small one not at all', async () => {
  const missing = async (ads, sinceEndMs) => {
    const names = Array.from({ length: 3 * ads }, (_, ad) => String(ad)).filter((ad) => homeOfAd(ad, 2) === 0);
    const events = names.slice(0, ads).map((ad_id) => click(1, { ad_id }));
    const closing = batchOf(ads, START + MINUTE + RULES.allowedLatenessMs + sinceEndMs, [{ value: null }]);
    const log = { batches: [batchOf(0, START, events), closing] };
    const { closed } = modelOf(log.batches, [RULES]);
    const { differences } = await audit(log, { database: closed, topic: closed.slice(1), runCharacters: 1e7 });
    return differences.map(({ kind }) => kind);
  };
  const found = [await missing(16_385, 19_999), await missing(16_385, 20_000), await missing(16_384, 0)];
  assert.deepEqual(found, [[], ['missing'], ['missing']]);
});

test('where the start of the log has expired, what is still compared is exact', async () => {
  let [compared, unsure] = [0, 0];
  const agrees = fc.asyncProperty(logs, fc.integer({ min: 1, max: 9 }), async ({ batches, rules }, expired) => {
    const kept = batches.slice(expired);
    const bounds = { startOffset: kept[0].firstOffset, stableOffset: endOf(kept) };
    const reader = { fetch: async () => ({ batches: kept, nextOffset: endOf(kept) }), close: async () => undefined };
    const checkpoint = { emittedThrough: endOf(kept), history: { rules, originOffset: 0, repeatsThrough: 0 } };
    const coverage = await coverageOf({ bounds: async () => bounds, reader: () => reader }, {}, checkpoint, -Infinity);
    const whole = modelOf(batches, rules);
    const result = await audit({ batches: kept, rules }, { ...coverage, database: allOf(whole), topic: whole.closed });
    assert.deepEqual(result.differences, []);
    compared += result.verdicts[0].compared;
    unsure += result.unsure;
  });
  await fc.assert(agrees, { seed: 3, numRuns: 150 });
  assert.ok(compared > 500 && unsure < compared / 10, `${compared} were compared, and ${unsure} left out`);
});

const click = (event_id, more = {}) => ({ value: JSON.stringify({ event_id, ad_id: AD, type: 'click', ...more }) });

test('an impression that only copies have kept in mind since the start expired is left out, not misjudged', async () => {
  const at = (minute, record) => batchOf(minute, START + minute * MINUTE, [record]);
  const copies = [0, 4, 8, 12, 16, 20].map((minute) => at(minute, click('c-1', { impression_id: 'i' })));
  const batches = [...copies, at(24, click('c-2', { impression_id: 'i' }))];
  const database = allOf(modelOf(batches, [RULES]));
  assert.equal(database.at(-1).invalid_clicks, 1);
  const coverage = { unseenUntilMs: START + 4 * MINUTE, receivedFrom: START / MINUTE + 20 };
  const { differences, unsure } = await audit({ batches: batches.slice(1) }, { database, ...coverage });
  assert.deepEqual([differences, unsure], [[], 1]);
});

test('a repeat is allowed only of what was published at least once, and other regions are not ours to judge', async () => {
  const batches = [0, 1, 2, 3].map((index) => batchOf(index, START + 2 * index * MINUTE, [click(index)]));
  const whole = modelOf(batches, [RULES]);
  const foreign = { ...whole.closed[0], region: 'there' };
  const stores = { database: [...allOf(whole), foreign], topic: [...whole.closed, ...whole.closed, foreign] };
  const { differences } = await audit({ batches }, { ...stores, repeatsThrough: 2 });
  assert.deepEqual(
    differences.map((found) => [found.kind, found.bucket_minute]),
    [['surplus', '2024-05-01T12:04:00Z']],
  );
});

test("an append time that an operator overrode neither expires an id nor becomes an event's time", async () => {
  const batches = [batchOf(0, START, [click(1)]), batchOf(1, START + 1e10, [click(1), click(2)])];
  const clockOverrides = [{ fromOffset: 1, toOffset: 3, ceilingMs: START + MINUTE }];
  const { totals, minutes } = await audit({ batches, clockOverrides }, {});
  assert.deepEqual([totals.clicks, minutes], [2, [START / MINUTE, START / MINUTE + 1]]);
});

test("a store's row with a line break in its ad id is one difference like any other", async () => {
  const batches = [batchOf(0, START, [click(1)])];
  const [record] = modelOf(batches, [RULES]).open;
  const { differences } = await audit({ batches }, { database: [record, { ...record, ad_id: 'x\n\ty' }] });
  assert.deepEqual(
    differences.map((found) => [found.kind, found.ad_id]),
    [['surplus', '"x\\n\\ty"']],
  );
});

test('a first append time over an hour ahead is not believed', async () => {
  const forward = (id, aheadMs) => ({ ...click(id), headers: { 'adtally-first-append': String(START + aheadMs) } });
  const batches = [batchOf(0, START, [forward(1, 60 * MINUTE), forward(2, 61 * MINUTE)])];
  assert.deepEqual((await audit({ batches }, {})).minutes, [START / MINUTE, START / MINUTE + 60]);
});
