import assert from 'node:assert/strict';
import { test } from 'node:test';
import { anchorOf, isDisplaced } from '../../shared/task/anchor.ts';
import { useKafka, valuesOf } from '../support/kafka.ts';

const kafka = useKafka();

test('a task can stop inside a long batch, and finds its place and its anchor again', async (t) => {
  const { cluster, topic } = kafka.open(t);
  const [source] = await topic('t', 1, { 'compression.type': 'zstd' });
  const values = Array.from({ length: 25_000 }, (_, index) => String(index));
  await cluster.append({ ...source, records: values.map((value) => ({ value })) });
  const { batches } = await cluster.reader(source).fetch(0, { maxWaitMs: 0 });
  assert.deepEqual(
    batches.map(({ baseOffset, lastOffset }) => `${baseOffset} ${lastOffset}`),
    ['0 9999', '0 19999', '0 24999'],
  );
  for (const anchor of batches.map(anchorOf)) {
    assert.equal(await isDisplaced(cluster, source, anchor), false);
    assert.deepEqual(await valuesOf(cluster, source, anchor.lastOffset + 1), values.slice(anchor.lastOffset + 1));
  }
});
