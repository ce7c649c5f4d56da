import assert from 'node:assert/strict';
import { test } from 'node:test';
import { furthest, parseFetched } from '../../../shared/stores/feed/batch.ts';
import { progressRecord } from '../../../shared/contracts/record/progress.ts';
import { batchOf } from '../../support/batches.ts';

const PROGRESS = { region: 'eu', pipelineId: 'p', partition: 0, homePartitions: 1, offset: 5, watermarkMs: 9 };

test('while a minute is closing, the header `watermark` stays short of its end, and the stores get the watermark', () => {
  const closing = { ...PROGRESS, watermarkMs: 65_000, closedWatermarkMs: 59_999 };
  const record = progressRecord(closing);
  const fetched = { batches: [batchOf(0, 0, [record])], nextOffset: 1 };
  assert.equal(record.headers.watermark, '59999');
  assert.deepEqual(parseFetched({ cluster: 'eu', stream: 'live', partition: 0 }, fetched, '').progress, [closing]);
});

test('progress keeps the highest offset of the latest era, and the highest watermark of any', () => {
  const entries = [{ offset: 900, watermarkMs: 70 }, { era: 1, offset: 4 }, { era: 1, offset: 2 }, { offset: 901 }];
  assert.deepEqual(furthest(entries.map((fields) => ({ ...PROGRESS, ...fields }))), [
    { ...PROGRESS, era: 1, offset: 4, watermarkMs: 70 },
  ]);
});

test('what no store could hold is set aside whole, with a reason in plain text', () => {
  const value = Buffer.from('\0\x1b[2J');
  const records = [
    { value },
    progressRecord({ ...PROGRESS, partition: 2 ** 31 }),
    progressRecord({ ...PROGRESS, watermarkMs: 9e15 }),
  ];
  const source = { cluster: 'eu', stream: 'live', partition: 0 };
  const { progress, unreadable } = parseFetched(source, { batches: [batchOf(0, 0, records)], nextOffset: 3 }, '');
  assert.deepEqual([progress, unreadable.map((entry) => entry.value)], [[], [value, null, null]]);
  for (const { reason } of unreadable) assert.doesNotMatch(reason, /\p{Cc}/u);
});
