import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readCounted } from '../../../services/auditor/coverage.ts';
import { ignoreFutureTimes, rebuild, skipAggregatorGap } from '../../../shared/counting/repairs.ts';
import { goBack } from '../../../shared/task/amend.ts';
import { readTail, stableRange } from '../../../shared/task/state-log.ts';
import { DAY_MS, MINUTE_MS } from '../../../shared/runtime/time.ts';
import { AggregatorRig } from '../../support/aggregator-rig.ts';

/** A task that has counted two clicks and stopped. */
async function counted(settings = {}) {
  const rig = new AggregatorRig();
  rig.send([1, 2]);
  await rig.runFor(2000, settings);
  return rig;
}

/** Starts the task, and checks that it stops for this reason without counting. It is left running. */
async function assertHalts(rig, code, message, options = {}) {
  const clicks = rig.clicks();
  rig.start({}, options);
  await rig.clock.advance(3 * MINUTE_MS);
  const halt = JSON.parse(rig.log.read(rig.task.state).at(-1).value);
  assert.equal(halt.code, code);
  assert.match(halt.message, message);
  assert.equal(rig.clicks(), clicks);
}

/** Applies the remedy to the running task, which must then come to this many clicks, each in one closed record. */
async function assertMended(rig, remedy, clicks) {
  await rig.clock.run(remedy);
  await rig.clock.advance(3 * MINUTE_MS);
  await rig.stop();
  assert.equal((await rig.tail()).halt, undefined);
  assert.deepEqual(
    [rig.clicks(), rig.records(rig.closed).reduce((sum, record) => sum + record.clicks, 0)],
    [clicks, clicks],
  );
}

test('a look at the latest checkpoint outlasts a trim by its owner', async () => {
  const rig = await counted();
  const seen = await rig.clock.run(stableRange(rig.log, rig.task.state));
  rig.send([3]);
  await rig.runFor(2000);
  rig.log.broker.trim(rig.task.state, seen[1]);
  const { latest } = await rig.clock.run(readTail(rig.log, rig.task.state, seen));
  assert.ok(latest.recordOffset > seen[1]);
  assert.equal(latest.checkpoint.id, (await rig.tail()).id);
});

test('input that was deleted unread stops the task until the gap is skipped', async () => {
  const rig = await counted();
  await assert.rejects(rig.clock.run(skipAggregatorGap(rig.operator)), /there is no gap/);
  rig.log.broker.trim(rig.task.input, rig.send([3, 4, 5]).nextOffset);
  rig.send([1, 6]);
  await assertHalts(rig, 'input_expired', /deleted 3 unread records[^]*adtally checkpoints skip-gap --partition 0/);
  await assertMended(rig, skipAggregatorGap(rig.operator), 3);
});

test('an input that was created anew stops the task, even once it has grown past the offset', async () => {
  const rig = await counted();
  rig.log.broker.recreate(rig.task.input);
  await assertHalts(rig, 'input_replaced', /ends at offset 0/);
  await rig.stop();
  rig.send([1, 2, 3, 4, 5]);
  await assertHalts(rig, 'input_replaced', /no longer holds the record/);
  await assertMended(rig, skipAggregatorGap(rig.operator, 'start'), 5);
});

test('a lost state topic stops the task, and a rebuild repeats no record', async () => {
  const rig = await counted();
  await rig.runFor(2 * MINUTE_MS);
  rig.send([3]);
  await rig.runFor(2000);
  rig.log.broker.recreate(rig.task.state);
  rig.send([1, 3, 4]);
  await assertHalts(rig, 'state_lost', /adtally checkpoints rebuild --partition 0/);
  await assertMended(rig, rebuild(rig.operator, rig.live), 4);
});

test('a rebuild is refused where the input no longer reaches back over the ids', async () => {
  const rig = await counted();
  rig.log.broker.trim(rig.task.input, 1);
  await assert.rejects(rig.clock.run(rebuild(rig.operator, rig.live)), /no longer reaches back/);
});

test('a state topic that is replaced under a running task is noticed at the next checkpoint', async () => {
  const rig = await counted();
  rig.start();
  await rig.clock.advance(20_000);
  rig.log.broker.recreate(rig.task.state);
  await rig.clock.advance(20_000);
  await rig.stop();
  assert.equal((await rig.tail()).halt.code, 'state_lost');
});

test('state that was trimmed too far is damaged', async () => {
  const rig = await counted();
  rig.log.broker.trim(rig.task.state, (await rig.tail()).base + 3);
  rig.send([1, 3]);
  await assertHalts(rig, 'state_damaged', /the state reaches back to/);
  await assertMended(rig, rebuild(rig.operator, rig.live), 3);
});

for (const [what, record] of [
  ['a foreign record', { key: 'x', value: 'y' }],
  ['a checkpoint that is not JSON', { key: 'checkpoint', value: '{' }],
  ['a stray part', { key: 'part/0/ids', value: Buffer.alloc(12) }],
  ['a malformed part', { key: 'part/0/ids', value: Buffer.alloc(13) }],
]) {
  test(`${what} in the state topic stops the task until it goes back to before it`, async () => {
    const rig = await counted();
    const { id } = await rig.tail();
    rig.log.broker.append({ ...rig.task.state, records: [record] });
    rig.send([1, 3]);
    await assertHalts(rig, 'state_damaged', /adtally checkpoints restore ID --partition 0/);
    await assertMended(rig, goBack(rig.operator, id), 3);
  });
}

for (const field of ['format', 'stateFormat']) {
  test(`a checkpoint with a newer ${field} stops the task and the audit`, async () => {
    const rig = await counted();
    const checkpoint = await rig.tail();
    const value = JSON.stringify({ ...checkpoint, [field]: checkpoint[field] + 1 });
    rig.log.broker.append({ ...rig.task.state, records: [{ key: 'checkpoint', value }] });
    const reading = readCounted(rig.log, rig.task.state, new AbortController().signal);
    await assert.rejects(rig.clock.run(reading), { code: 'newer_format' });
    rig.send([3]);
    await assertHalts(rig, 'newer_format', /A newer release/);
    await rig.stop();
  });
}

test("one append time from a broker's wrong clock expires no id, before the override or after", async () => {
  const rig = await counted();
  rig.log.broker.skewMs = 400 * DAY_MS;
  rig.send([3]);
  rig.log.broker.skewMs = 0;
  rig.send([1, 4]);
  await assertHalts(rig, 'future_append_time', /2025-06-05[^]*ignore-future-times --partition 0/);
  await assertMended(rig, ignoreFutureTimes(rig.operator), 4);
});

test("events with right timestamps all count after a broker's clock was wrong for half an hour", async () => {
  const rig = await counted();
  rig.log.broker.skewMs = DAY_MS;
  for (let id = 10; id < 40; id++) {
    rig.send([id], { timestamp: rig.clock.now() });
    await rig.clock.advance(MINUTE_MS);
  }
  rig.log.broker.skewMs = 0;
  await assertHalts(rig, 'future_append_time', /ignore-future-times/);
  await assertMended(rig, ignoreFutureTimes(rig.operator), 32);
});

test('at the memory limit the task stops, and with more memory it is exact', async () => {
  const rig = await counted();
  rig.send([1, 3]);
  await assertHalts(rig, 'memory_limit', /STATE_MEMORY_LIMIT/, { memoryBytes: 1000 });
  await rig.stop();
  await rig.runFor(2000);
  assert.equal(rig.clicks(), 3);
});

test('a checkpoint older than CHECKPOINT_RETENTION cannot be restored', async () => {
  const settings = { CHECKPOINT_RETENTION: '1m', DEDUP_RETENTION: '1s' };
  const rig = await counted(settings);
  const { id } = await rig.tail();
  await rig.runFor(5 * MINUTE_MS, settings);
  await assert.rejects(rig.clock.run(goBack(rig.operator, id)), { code: 'refused' });
});
