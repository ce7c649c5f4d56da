import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { BatchBuilder } from '../../../shared/kafka/batch-builder.ts';
import { SliceRecord } from '../../../shared/kafka/slice-record.ts';

test('ranges of a buffer are encoded as the same bytes would be, and fill a batch as far', (t) => {
  t.mock.method(Date, 'now', () => 0);
  const source = Buffer.from(Array.from({ length: 60_000 }, (_, index) => index % 251));
  const encode = (records) => {
    const builder = new BatchBuilder();
    const taken = builder.addFrom(records, 0);
    return [taken, builder.finish({ producerId: '1', producerEpoch: 0, sequence: 0, transactional: false })];
  };
  const range = (maxLength) => fc.tuple(fc.nat(10_000), fc.nat(maxLength)).map(([at, length]) => [at, at + length]);
  const property = fc.property(fc.array(fc.tuple(range(256), range(50_000)), { size: 'medium' }), (ranges) => {
    assert.deepEqual(
      encode(ranges.map(([key, value]) => new SliceRecord(source, ...key, ...value))),
      encode(ranges.map(([key, value]) => ({ key: source.subarray(...key), value: source.subarray(...value) }))),
    );
  });
  fc.assert(property, { seed: 7 });
});
