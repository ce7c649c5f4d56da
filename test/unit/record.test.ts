import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { WrittenRecords } from '../../shared/contracts/record/as-written.ts';
import { parseRecord } from '../../shared/contracts/record/record.ts';

const RECORD =
  '{"record_uuid":"5c1f0b1e-6a57-5b8e-9d0c-3f1d2c4b5a69","revision":107,"bucket_minute":"2024-05-01T12:34:00Z",' +
  '"ad_id":"A42","region":"default","impressions":100,"clicks":7,"invalid_clicks":0,"cost_micros":1750000,' +
  '"late":false,"received_minute":"2024-05-01T12:34:00Z"';
const parse = (more = '') => parseRecord(Buffer.from(`${RECORD}${more}}`));

function outcome(text) {
  try {
    return parseRecord(Buffer.from(text));
  } catch (error) {
    return error.code;
  }
}

test('a record reads as it is written, and fields from a later release are passed over', () => {
  assert.deepEqual(parse(',"viewable":3'), {
    ...JSON.parse(`${RECORD}}`),
    invalid_impressions: 0,
    cost_micros: 1_750_000n,
  });
  assert.equal(parse(',"invalid_impressions":3').invalid_impressions, 3);
});

test("the aggregator's own spelling reads as any other", () => {
  const count = fc.oneof(fc.nat(), fc.maxSafeInteger());
  const name = fc.oneof(fc.string({ size: 'large' }), fc.string({ unit: 'binary' }), fc.constant('"ad_id":"'));
  const minute = fc.constantFrom('2024-05-01T12:34:00Z', '2025-01-01T00:00:00.0Z', '2024-05-01T12:34:01Z');
  const fields = {
    record_uuid: fc.uuid(),
    revision: count,
    bucket_minute: minute,
    ad_id: name,
    region: fc.constantFrom('default', 'eu', 'é'),
    ...Object.fromEntries(
      'impressions clicks invalid_clicks invalid_impressions'.split(' ').map((at) => [at, fc.nat()]),
    ),
    cost_micros: count,
    late: fc.boolean(),
    received_minute: minute,
  };
  const same = (record) => assert.deepEqual(outcome(JSON.stringify(record)), outcome(` ${JSON.stringify(record)}`));
  fc.assert(fc.property(fc.record(fields), same), { seed: 1, numRuns: 2000 });
});

test("a damaged record in the aggregator's spelling reads as JSON would have it, and never into its neighbour", () => {
  const whole = `${RECORD}}`.replace(',"cost', ',"invalid_impressions":0,"cost');
  const damage = fc.tuple(
    fc.nat(whole.length),
    fc.nat(2),
    fc.constantFrom('', '0', '"', '\\', 'G', '}', '-', 'é', '\x7f'),
  );
  const same = ([at, cut, put]) => {
    const text = whole.slice(0, at) + put + whole.slice(at + cut);
    assert.deepEqual(outcome(text), outcome(` ${text}`));
    const read = new WrittenRecords(Buffer.from(whole)).read(0, at);
    assert.equal(read !== undefined, at === whole.length);
  };
  assert.ok(new WrittenRecords(Buffer.from(whole)).read(0, whole.length));
  fc.assert(fc.property(damage, same), { seed: 1, numRuns: 5000 });
});

test('a cost beyond 2^53 keeps its last digit', () => {
  assert.equal(parse(',"cost_micros":18446744073709551617').cost_micros, 2n ** 64n + 1n);
});

test('a faulty record is unreadable, with the field named', () => {
  const faults = {
    clicks: '-1',
    invalid_impressions: 'null',
    revision: '1.5',
    cost_micros: '1e30',
    ad_id: '"\\u0000"',
    late: '0',
    record_uuid: '"x"',
  };
  for (const [field, value] of [...Object.entries(faults), ['bucket_minute', '"2024-02-30T12:34:00Z"']]) {
    assert.throws(() => parse(`,"${field}":${value}`), { code: 'unreadable_record', message: new RegExp(field) });
  }
  assert.throws(() => parse(',"format":2'), { code: 'newer_format' });
});

test('any other JSON or bytes give a clean error', () => {
  const refused = (input) => assert.throws(() => parseRecord(Buffer.from(input)), { code: 'unreadable_record' });
  fc.assert(fc.property(fc.oneof(fc.json(), fc.uint8Array()), refused), { seed: 1, numRuns: 500 });
});
