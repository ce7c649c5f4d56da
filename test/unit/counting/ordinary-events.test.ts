import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { mock, test } from 'node:test';
import fc from 'fast-check';
import { compileWasm, WASM_PATH } from '../../../scripts/wasm.ts';
import { TICK } from '../../../shared/contracts/event/headers.ts';
import { Gate } from '../../../shared/counting/gate.ts';
import { firstHistory } from '../../../shared/counting/history.ts';
import { OrdinaryEvents } from '../../../shared/counting/ordinary-events.ts';
import { batchOf } from '../../support/batches.ts';

const NOON = Date.UTC(2024, 4, 1, 12);
const RULES = { edition: 2, allowedLatenessMs: 10_000, dedupRetentionMs: 90_000, missingId: 'count' };
const COLUMNS = ['verdict', 'invalid', 'offset', 'arrivalMs', 'timeMs', 'costMicros', 'valueStart', 'valueEnd'];

/** All that a gate tells and remembers of the batches, up to the first that is malformed. */
function outcome(batches, rules, homePartitions) {
  const history = firstHistory(rules, 0);
  const gate = new Gate({ partition: 0, homePartitions, fingerprintKey: '0123456789abcdef'.repeat(2), history });
  const told = [];
  const sink = {
    judged(events) {
      for (let at = 0; at < events.length; at++) {
        told.push([
          ...COLUMNS.map((name) => events[name][at]),
          events.adId(at),
          ...events.adHash.slice(3 * at, 3 * at + 3),
        ]);
      }
    },
    misplaced: ({ offset }, home, arrivalMs) => told.push([offset, home, arrivalMs]),
    rejected: ({ offset }, { code }, arrivalMs) => told.push([offset, code, arrivalMs]),
  };
  try {
    for (const batch of batches) gate.read(batch, sink);
  } catch (error) {
    told.push(error.code ?? assert.ifError(error));
  }
  return { told, state: gate.state(), journal: gate.seen.drain(0).parts };
}

/** Gives how many events were read as ordinary ones. */
function assertAgree(batches, rules = RULES, homePartitions = 1) {
  const read = mock.method(OrdinaryEvents.prototype, 'read');
  const fast = outcome(batches, rules, homePartitions);
  const ordinary = read.mock.calls.reduce((sum, { result }) => sum + result, 0);
  read.mock.mockImplementation(() => 0);
  const plain = outcome(batches, rules, homePartitions);
  mock.reset();
  assert.deepEqual(fast, plain);
  return ordinary;
}

const sometimes = (...values) => fc.constantFrom(...values, ...Array(8 * values.length).fill(undefined));
const id = fc.oneof(fc.nat(9), fc.stringMatching(/^[\wé-]{1,50}$/, { size: 'max' }), fc.constantFrom('null', 'a"b'));
const record = fc
  .record({
    key: fc.constantFrom(undefined, 'k'),
    headers: sometimes({ 'adtally-import': 'i' }, { 'adtally-first-append': String(NOON - 5000), x: '' }, { t: null }),
    broken: sometimes(TICK, { value: '' }, { value: '{"ad_id":1' }),
    after: sometimes(' \n', 'x'),
    event: fc.record({
      event_id: fc.option(id),
      ad_id: id,
      type: fc.constantFrom('click', 'impression'),
      impression_id: fc.option(id),
      timestamp: sometimes(NOON - 1, '2024-05-01T11:00:00.5Z', NOON + 3_600_000),
      cost_micros: fc.nat(),
      adtally_invalid: sometimes('bot', 'Not a reason', false),
      adtally_issued: sometimes(NOON - 1, NOON + 1000, 1),
      extra: sometimes({ a: [1] }, 'x'.repeat(3000), 'x'.repeat(60_000), 'x'.repeat(66_000)),
    }),
  })
  .map(({ broken, event, after = '', ...rest }) => broken ?? { ...rest, value: JSON.stringify(event) + after });

test('the committed WebAssembly is what its source compiles to', async () => {
  assert.ok(readFileSync(WASM_PATH).equals(await compileWasm()), 'Run: npm run build:wasm');
});

test('a gate gives the same with and without its fast path, for any mix of records', () => {
  let ordinary = 0;
  const agree = fc.property(
    fc.array(record, { minLength: 1, maxLength: 300, size: 'max' }),
    fc.nat(3),
    fc.record({ edition: fc.constantFrom(undefined, 2), dedupRetentionMs: fc.constantFrom(0, 90_000, 90_000) }),
    fc.constantFrom(1, 1, 3),
    (records, skipped, rules, homePartitions) => {
      const first = { ...batchOf(2 ** 40, NOON, records), firstOffset: 2 ** 40 + skipped };
      const again = batchOf(first.lastOffset + 1, NOON + 1, records.toReversed());
      ordinary += assertAgree([first, again], { ...RULES, ...rules }, homePartitions);
    },
  );
  fc.assert(agree, { seed: 1, numRuns: 60 });
  assert.ok(ordinary > 2000, `only ${ordinary} events took the fast path`);
});

test('and for ads and ids of every length, in full chunks', () => {
  const click = (adBytes, idBytes) => {
    const [ad_id, event_id] = [adBytes, idBytes].map((length) =>
      String(length).padEnd(length, 'abcdefg').slice(0, length),
    );
    return { value: JSON.stringify({ ad_id, event_id, impression_id: event_id, type: 'click' }) };
  };
  const lengths = Array.from({ length: 256 }, (_, index) => index + 1);
  const records = lengths.flatMap((length) => [click(length, 257 - length), click(3, length), click(length, 36)]);
  const longest = lengths.map(() => click(256, 256));
  assert.ok(assertAgree([batchOf(0, NOON, [...records, ...longest])]) > 1000);
  assert.ok(assertAgree([batchOf(0, NOON, records)], RULES, 5) > 50);
});

test('and for a batch with any one byte changed, or cut off there', () => {
  const value = '{"event_id":"e","type":"click","ad_id":"A"}';
  const batch = batchOf(0, NOON, [{ key: 'A', value, headers: { 'adtally-import': 'i' } }, { value }]);
  for (let at = 0; at < batch.records.length; at++) {
    assertAgree([batch, { ...batch, records: batch.records.subarray(0, at) }]);
    for (const byte of [0, 1, 2, 3, 0x22, 0x66, 0x7f, 0x80, 0xfe, 0xff]) {
      assertAgree([{ ...batch, records: Buffer.from(batch.records).fill(byte, at, at + 1) }]);
    }
  }
});
