import assert from 'node:assert/strict';
import { test } from 'node:test';
import { recordsOf } from '../../shared/kafka/cursor.ts';
import { OffsetOutOfRangeError } from '../../shared/kafka/log.ts';
import { readRange } from '../../shared/kafka/range.ts';
import { eventually } from '../../testing/eventually.ts';

const LONG_MS = 60_000;
const writeOf = (source, ...values) => ({ ...source, records: values.map((value) => ({ value })) });

/** The committed records as `offset:value`, once every transaction in the partition has its marker. */
async function contentOf(log, source, fromOffset = 0) {
  await settled(log, source);
  const batches = await Array.fromAsync(readRange(log, source, fromOffset, (await log.bounds(source)).endOffset));
  return [...recordsOf(batches)].map(({ offset, value }) => `${offset}:${value}`);
}

function settled(log, source) {
  return eventually(async () => {
    const bounds = await log.bounds(source);
    assert.equal(bounds.stableOffset, bounds.endOffset);
    return bounds;
  });
}

/**
 * What a task relies on of a `Log`. It runs on Kafka and on the log in memory, down to the same offsets.
 * `open(t)` gives `{ log, one, other, prefix, groupOffset(groupId) }`, where `one` and `other` are empty partitions.
 */
export function testLogContract(open) {
  const promise = (name, check) => test(name, async (t) => check(await open(t)));

  promise('a record comes back with its key, value, headers and append time', async ({ log, one }) => {
    assert.deepEqual(await log.bounds(one), { startOffset: 0, stableOffset: 0, endOffset: 0 });
    const records = [{ key: 'k', value: 'é', headers: { h: 'x' } }, { value: null }, { value: '' }];
    assert.deepEqual(await log.append({ ...one, records }), { nextOffset: 3 });
    const { batches, nextOffset } = await log.reader(one).fetch(0, { maxWaitMs: LONG_MS });
    const read = [...recordsOf(batches)];
    assert.deepEqual(
      read.map(({ key, value, headers }) => [key && String(key), value && String(value), [...headers].join()]),
      [
        ['k', 'é', 'h,x'],
        [null, null, ''],
        [null, '', ''],
      ],
    );
    assert.equal(nextOffset, 3);
    assert.ok(read.every(({ timestampMs }) => timestampMs === batches[0].appendTimeMs));
    assert.ok(Math.abs(batches[0].appendTimeMs - Date.now()) < 10 * LONG_MS);
  });

  promise('a fetch gives whole batches, at least one, and skips what was not asked for', async ({ log, one }) => {
    await log.append(writeOf(one, 'a', 'b', 'c'));
    await log.append(writeOf(one, 'd'));
    const { batches, nextOffset, stableOffset } = await log.reader(one).fetch(1, { maxWaitMs: LONG_MS, maxBytes: 1 });
    const places = batches.map(({ baseOffset, firstOffset, lastOffset }) => [baseOffset, firstOffset, lastOffset]);
    assert.deepEqual({ places, nextOffset, stableOffset }, { places: [[0, 1, 2]], nextOffset: 3, stableOffset: 4 });
    assert.deepEqual(await contentOf(log, one, 1), ['1:b', '2:c', '3:d']);
  });

  promise('a fetch at the end waits for a record, for its time or for the close', async ({ log, one }) => {
    const reader = log.reader(one);
    assert.deepEqual(await reader.fetch(0, { maxWaitMs: 10 }), { batches: [], nextOffset: 0, stableOffset: 0 });
    const [fetched] = await Promise.all([reader.fetch(0, { maxWaitMs: LONG_MS }), log.append(writeOf(one, 'a'))]);
    assert.equal(fetched.nextOffset, 1);
    await Promise.all([assert.rejects(reader.fetch(1, { maxWaitMs: LONG_MS })), reader.close()]);
  });

  promise('an open transaction hides all after it, and commits everywhere', async ({ log, one, other, prefix }) => {
    const writer = await log.fence(`${prefix}id`, LONG_MS);
    const results = await writer.send([writeOf(one, 'a', 'b'), writeOf(other, 'x')]);
    assert.deepEqual(results, [{ nextOffset: 2 }, { nextOffset: 1 }]);
    await log.append(writeOf(one, 'plain'));
    assert.deepEqual(await log.bounds(one), { startOffset: 0, stableOffset: 0, endOffset: 3 });
    assert.deepEqual(await log.reader(one).fetch(0, { maxWaitMs: 0 }), { batches: [], nextOffset: 0, stableOffset: 0 });
    await writer.commit();
    assert.deepEqual(await contentOf(log, one), ['0:a', '1:b', '2:plain']);
    assert.deepEqual(await contentOf(log, other), ['0:x']);
    assert.deepEqual(await writer.send([writeOf(one, 'after the marker')]), [{ nextOffset: 5 }]);
  });

  promise('aborted records are passed over, and only a commit moves the group offset', async (opened) => {
    const { log, one, other, prefix, groupOffset } = opened;
    const writer = await log.fence(`${prefix}id`, LONG_MS);
    await writer.send([writeOf(one, 'aborted')]);
    await writer.abort();
    await settled(log, one);
    assert.deepEqual(await log.reader(one).fetch(0, { maxWaitMs: 0 }), { batches: [], nextOffset: 2, stableOffset: 2 });
    await writer.send([writeOf(one, 'kept')]);
    await writer.commit({ groupId: `${prefix}group`, ...other, offset: 7 });
    assert.deepEqual(await contentOf(log, one), ['2:kept']);
    await eventually(async () => assert.equal(await groupOffset(`${prefix}group`), 7));
  });

  promise('when a fence resolves, the last transaction has ended in every partition', async (opened) => {
    const { log, one, other, prefix } = opened;
    const first = await log.fence(`${prefix}id`, LONG_MS);
    await first.send([writeOf(one, 'committed')]);
    await first.commit();
    await first.send([writeOf(one, 'open'), writeOf(other, 'open')]);
    await log.fence(`${prefix}id`, LONG_MS);
    assert.deepEqual(await log.bounds(one), { startOffset: 0, stableOffset: 4, endOffset: 4 });
    assert.deepEqual(await log.bounds(other), { startOffset: 0, stableOffset: 2, endOffset: 2 });
    await assert.rejects(first.commit());
    assert.deepEqual(await contentOf(log, one), ['0:committed']);
  });

  promise('an owner that was fenced between transactions can begin none', async ({ log, one, prefix }) => {
    const first = await log.fence(`${prefix}id`, LONG_MS);
    const second = await log.fence(`${prefix}id`, LONG_MS);
    await assert.rejects(first.send([writeOf(one, 'zombie')]));
    await assert.rejects(first.commit());
    await second.send([writeOf(one, 'owner')]);
    await second.commit();
    assert.deepEqual(await contentOf(log, one), ['0:owner']);
  });

  promise('a transaction outlives its close, but not its time-out', async ({ log, one, other, prefix }) => {
    const [closed, slow] = await Promise.all([log.fence(`${prefix}a`, 5 * LONG_MS), log.fence(`${prefix}b`, 1000)]);
    await closed.send([writeOf(other, 'left open')]);
    await closed.close();
    await assert.rejects(closed.commit());
    await slow.send([writeOf(one, 'too slow')]);
    assert.deepEqual(await contentOf(log, one), []);
    await assert.rejects(slow.commit());
    assert.deepEqual(await log.bounds(other), { startOffset: 0, stableOffset: 0, endOffset: 1 });
  });

  promise('a trim only moves the start on, and an offset outside the log is refused', async ({ log, one }) => {
    await log.append(writeOf(one, 'a', 'b', 'c'));
    await log.trim(one, 2);
    await log.trim(one, 1);
    await assert.rejects(log.trim(one, 4));
    assert.deepEqual(await contentOf(log, one, 2), ['2:c']);
    for (const offset of [1, 4]) {
      const error = await log
        .reader(one)
        .fetch(offset, { maxWaitMs: LONG_MS })
        .catch((thrown) => thrown);
      assert.ok(error instanceof OffsetOutOfRangeError);
      assert.deepEqual(error.bounds, { startOffset: 2, stableOffset: 3, endOffset: 3 });
    }
  });
}
