import assert from 'node:assert/strict';
import { test } from 'node:test';
import { emptyBatch } from '../../../shared/stores/feed/batch.ts';
import { Follower } from '../../../shared/stores/feed/follower.ts';
import { Handover, MOST_WAITING } from '../../../shared/stores/feed/handover.ts';

const source = { cluster: 'eu', stream: 'live', partition: 0 };
const fetchedTo = (nextOffset) => ({ batches: [], nextOffset, stableOffset: nextOffset });

/** A follower whose own reads give one offset each. The other reader's give ten, so `stored` shows whose was taken. */
function rig() {
  const [handover, stored] = [new Handover(), []];
  const log = { reader: () => ({ fetch: async (offset) => fetchedTo(offset + 1) }) };
  const applier = { awaitTurn: async () => undefined, put: ({ nextOffset }) => stored.push(nextOffset) };
  const follower = new Follower({ log, applier, handover, topicPrefix: '', pipelineIds: new Map() }, source, 0);
  const offer = (offset, ready = Promise.resolve(), from = source) =>
    handover.offer(
      from,
      offset,
      ready.then(() => ({ fetched: fetchedTo(offset + 10), parsed: emptyBatch(from, offset + 10) })),
    );
  return { offer, stored, step: () => follower.step({}), handover };
}

test('the feed takes a read that is under way, and those that were made while it was busy', async () => {
  const { offer, step, stored } = rig();
  const arrival = Promise.withResolvers();
  offer(0, arrival.promise);
  const stepping = step();
  arrival.resolve();
  await stepping;
  for (const offset of [10, 20]) offer(offset);
  for (let steps = 0; steps < 3; steps++) await step();
  assert.deepEqual(stored, [10, 20, 30, 31]);
});

test('the feed reads for itself where the other read fails, starts elsewhere or is of another source', async () => {
  const { offer, step, stored } = rig();
  offer(0, Promise.reject(new Error('The broker is away.')));
  await step();
  offer(0);
  offer(2);
  for (const other of [{ partition: 1 }, { cluster: 'us' }]) offer(1, undefined, { ...source, ...other });
  await step();
  await step();
  assert.deepEqual(stored, [1, 2, 12]);
});

test('reads do not pile up for a feed that is stuck, or that follows other partitions', async () => {
  const stuck = rig();
  await stuck.step();
  for (let read = 0; read <= MOST_WAITING + 1; read++) stuck.offer(1 + 10 * read);
  await stuck.step();
  const absent = rig();
  for (const offset of [0, 10]) absent.offer(offset);
  await absent.step();
  assert.deepEqual([stuck.stored, absent.stored], [[1, 2], [1]]);
});

test('the limit is for all sources together', async () => {
  const { offer, step, stored, handover } = rig();
  const other = { ...source, partition: 1 };
  await Promise.all([step(), handover.take(other, 0)]);
  for (let read = 0; read <= MOST_WAITING; read++) offer(10 * read, undefined, other);
  for (const offset of [1, 11]) offer(offset);
  await step();
  assert.deepEqual(stored, [1, 2]);
});
