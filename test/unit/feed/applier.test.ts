import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RevisionQueue } from '../../../services/budget/ledger/revision-queue.ts';
import { Applier } from '../../../shared/stores/feed/applier.ts';
import { emptyBatch } from '../../../shared/stores/feed/batch.ts';
import { record } from '../../support/budget/records.ts';
import { serviceContext } from '../../support/service-context.ts';

const batch = (partition, nextOffset, revision) => ({
  ...emptyBatch({ cluster: 'eu', stream: 'live', partition }, nextOffset),
  records: [{ record_uuid: `u${partition}`, revision }],
});

test('what arrives while the store is busy is merged into one call, and a full queue holds the readers back', async () => {
  const calls = [];
  const [entered, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const apply = (batches) => {
    calls.push(batches);
    entered.resolve();
    return gate.promise;
  };
  const { logger, signal } = serviceContext('budget');
  const applier = new Applier({ apply }, logger, { minIntervalMs: 0, signal, onApplied() {}, onFailed: assert.fail });
  applier.put(batch(0, 1, 1), 100);
  await entered.promise;
  applier.put(batch(0, 2, 5), 100);
  applier.put(batch(1, 9, 1), 100);
  assert.equal(applier.busy, undefined);
  applier.put(batch(0, 3, 4), 5_000_000);
  const room = applier.busy;
  assert.ok(room);
  gate.resolve();
  await room;
  await applier.settled();
  assert.deepEqual(calls, [[batch(0, 1, 1)], [batch(0, 3, 5), batch(1, 9, 1)]]);
});

test('after a failure, records that were stored ahead of their position are not taken for safe', async () => {
  const stored = { calls: 0, position: undefined };
  const store = {
    position: async () => stored.position,
    apply: async ([{ nextOffset }]) => {
      if (++stored.calls === 2) throw new Error('The primary is gone, and the first piece with it.');
      stored.position = nextOffset;
    },
  };
  const failures = [];
  const { logger, signal } = serviceContext('budget');
  const options = { minIntervalMs: 0, signal, onApplied() {}, onFailed: ({ code }) => failures.push(code) };
  const applier = new Applier(store, logger, { ...options, queue: new RevisionQueue(() => undefined) });
  const records = Array.from({ length: 12_000 }, (_, ad) => record(`ad-${ad}`, 0));
  applier.put({ ...emptyBatch({ cluster: 'default', stream: 'closed', partition: 0 }, 12_000), records }, 0);
  await applier.settled();
  assert.deepEqual([failures, stored.position], [['store_went_back'], 0]);
});
