import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { RecordTable } from '../../../services/budget/ledger/record-table.ts';
import { AdDirectory } from '../../../services/budget/serving/ad-directory.ts';
import { record } from '../../support/budget/records.ts';

const NOON = Date.parse('2024-05-01T12:00:00Z');
const adId = fc.oneof(fc.constantFrom('a', 'ab', 'é', 'aé', 'a\ufffd', '😀'.repeat(64)), fc.nat(200).map(String));

test('a table of records holds what a map of the highest revisions would, to the last digit', () => {
  const count = fc.oneof(fc.nat(9), fc.integer({ min: 0, max: 2 ** 50 }));
  const cost = fc.oneof(fc.constantFrom(0n, 2n ** 64n - 1n, 2n ** 64n), fc.bigInt(0n, 10n ** 28n));
  const revision = fc.tuple(
    adId,
    fc.nat(1),
    fc.boolean(),
    fc.record({ impressions: count, clicks: count, cost_micros: cost }),
  );
  const check = (revisions) => {
    const [table, firsts, highest] = [new RecordTable(), new Map(), new Map()];
    let addedMicros = 0n;
    for (const [ad, minute, late, counts] of revisions) {
      const key = JSON.stringify([ad, minute, late]);
      const each = record(ad, NOON + minute * 60_000, { ...counts, late, ...firsts.get(key) });
      firsts.set(key, { record_uuid: each.record_uuid });
      if (each.revision > (highest.get(key)?.revision ?? -1)) highest.set(key, each);
      addedMicros += table.revise(table.rowOf(each), each)?.cost_micros ?? 0n;
    }
    const expected = [...highest.values()];
    assert.deepEqual(
      Array.from({ length: table.size }, (_, row) => table.record(row)),
      expected,
    );
    assert.equal(
      addedMicros,
      expected.reduce((sum, { cost_micros }) => sum + cost_micros, 0n),
    );
    for (const { ad_id, bucket_minute } of expected) {
      const rows = expected.flatMap((each, row) =>
        each.ad_id === ad_id && each.bucket_minute === bucket_minute ? row : [],
      );
      assert.deepEqual(
        table.rowsOf(ad_id, bucket_minute).sort((a, b) => a - b),
        rows,
      );
    }
  };
  fc.assert(fc.property(fc.array(revision, { maxLength: 150, size: 'max' }), check), { seed: 1, numRuns: 100 });
});

test('the directory of ads answers as a map would', () => {
  const check = (moves) => {
    const [directory, map] = [new AdDirectory(), new Map()];
    for (const [ad, campaign] of moves) for (const each of [directory, map]) each.set(ad, campaign);
    for (const ad of [...map.keys(), '', 'a\ud800', 'abc']) assert.equal(directory.get(ad), map.get(ad));
  };
  const move = fc.tuple(adId, fc.constantFrom('spring', 'autumn', undefined));
  fc.assert(fc.property(fc.array(move, { maxLength: 300, size: 'max' }), check), { seed: 1, numRuns: 100 });
});
