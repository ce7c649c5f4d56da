import assert from 'node:assert/strict';
import { test } from 'node:test';
import { goBack } from '../../../shared/task/amend.ts';
import { HOUR_MS, MINUTE_MS } from '../../../shared/runtime/time.ts';
import { AggregatorRig } from '../../support/aggregator-rig.ts';

const NOON = { timestamp: '2024-05-01T12:00:00Z' };
const summary = (records) => records.map(({ clicks, late }) => ({ clicks, late }));

test('a quiet partition closes its minute within a tick of the lateness', async () => {
  const rig = new AggregatorRig();
  rig.send([1]);
  rig.start();
  await rig.clock.advance(69_000);
  assert.deepEqual(rig.records(rig.closed), []);
  await rig.clock.advance(7000);
  assert.deepEqual(summary(rig.records(rig.closed)), [{ clicks: 1, late: false }]);
  await rig.stop();
});

test('a stop commits what was counted, without waiting for the interval', async () => {
  const rig = new AggregatorRig();
  rig.send([1, 2]);
  await rig.runFor(1000, { CHECKPOINT_INTERVAL: '1m' });
  assert.equal(rig.clicks(), 2);
});

test('the end of a backlog is committed at once, and what follows waits for the interval', async () => {
  const rig = new AggregatorRig();
  rig.send([...Array(10_000).keys()]);
  rig.start({ CHECKPOINT_INTERVAL: '1m' });
  await rig.clock.advance(1000);
  rig.send(['one more']);
  await rig.clock.advance(1000);
  assert.equal(rig.clicks(), 10_000);
  await rig.stop();
});

/** Reads 200 batches at ten a second. Gives the seconds between its checkpoints. */
async function catchUp({ agoMs, apartMs = 0, settings }) {
  const rig = new AggregatorRig();
  for (let id = 0; id < 200; id++) {
    rig.send([id], NOON);
    await rig.clock.advance(apartMs);
  }
  await rig.clock.advance(agoMs);
  const slowly = async (kind, request) => {
    if (kind !== 'fetch') return request();
    await rig.clock.sleep(100);
    return request(1);
  };
  rig.start(settings, { log: rig.log.connect(slowly) });
  await rig.clock.advance(30_000);
  await rig.stop();
  assert.equal(rig.clicks(), 200);
  const counts = rig.records(rig.live).map(({ clicks }) => clicks);
  return counts.map((count, index) => Math.round((count - (counts[index - 1] ?? 0)) / 10)).filter(Boolean);
}

test('a task that is far behind checkpoints every 3 s, until most of what waits is read', async () => {
  assert.deepEqual(await catchUp({ agoMs: MINUTE_MS }), [3, 3, 3, 3, 3, 3, 1, 1]);
  assert.deepEqual(await catchUp({ agoMs: MINUTE_MS, settings: { CHECKPOINT_INTERVAL: '5s' } }), [5, 5, 5, 5]);
});

test('a task that is only seconds behind keeps its interval, so that budget does not take it for resting', async () => {
  assert.deepEqual(await catchUp({ agoMs: 0, apartMs: 50 }).then((seconds) => seconds.slice(0, 9)), Array(9).fill(1));
});

test('room for the ids of a backlog is made at once, but only from memory that is plentiful', async () => {
  const bytesFor = async (repeats, settings, { partition, ...options } = {}) => {
    const rig = new AggregatorRig(partition);
    for (let sent = 0; sent < repeats; sent += 1000) rig.send(Array(1000).fill('one id'));
    rig.start(settings, options);
    await rig.clock.advance(1000);
    await rig.stop();
    const { halt, state } = await rig.tail();
    assert.deepEqual([halt, state.counters.read], [undefined, repeats]);
    return state.memoryBytes;
  };
  const least = await bytesFor(1000);
  assert.ok((await bytesFor(50_000)) > 50_000 * 16);
  assert.equal(await bytesFor(50_000, {}, { memoryBytes: least + 1000 }), least);
  assert.equal(await bytesFor(50_000, { DEDUP: 'off' }), least);
  assert.equal(await bytesFor(50_000, {}, { partition: 1 }), await bytesFor(1000, {}, { partition: 1 }));
});

test('a state that only just fits in memory is restored at the same size, whatever the backlog', async () => {
  const rig = new AggregatorRig();
  for (let from = 0; from < 60_000; from += 1000) rig.send(Array.from({ length: 1000 }, (_, id) => from + id));
  await rig.runFor(2000);
  await rig.runFor(2000);
  const { memoryBytes } = (await rig.tail()).state;
  for (let sent = 0; sent < 20_000; sent += 1000) rig.send(Array(1000).fill(0));
  rig.start({}, { memoryBytes: memoryBytes + 1000 });
  await rig.clock.advance(2000);
  await rig.stop();
  const { halt, state } = await rig.tail();
  assert.deepEqual([halt, state.counters.duplicates], [undefined, 20_000]);
  assert.ok(Math.abs(state.memoryBytes - memoryBytes) < 1000, `${state.memoryBytes} bytes, not ${memoryBytes}`);
});

test("the watermark survives a restart, although the broker's clock has gone back", async () => {
  const rig = new AggregatorRig();
  rig.send([1], NOON);
  await rig.runFor(2 * MINUTE_MS);
  const { state } = await rig.tail();
  rig.log.broker.skewMs = -2 * MINUTE_MS;
  rig.send([2], NOON);
  await rig.runFor(2000);
  assert.equal((await rig.tail()).state.watermarkMs, state.watermarkMs);
  assert.deepEqual(summary(rig.records(rig.live)), [
    { clicks: 1, late: false },
    { clicks: 1, late: true },
  ]);
});

test('an aggregator that stays down longer than DEDUP_RETENTION still drops the repeats in its backlog', async () => {
  const rig = new AggregatorRig();
  rig.send([1]);
  await rig.runFor(2000, { DEDUP_RETENTION: '1m' });
  rig.send([1, 2]);
  await rig.clock.advance(10 * HOUR_MS);
  await rig.runFor(10_000, { DEDUP_RETENTION: '1m' });
  assert.deepEqual(summary(rig.records(rig.closed)), [{ clicks: 2, late: false }]);
});

test('a longer lateness reopens no closed bucket, and a replay follows the settings of the time', async () => {
  const rig = new AggregatorRig();
  await rig.runFor(1000);
  const start = (await rig.tail()).id;
  rig.send([1, 2, 3], NOON);
  await rig.runFor(80_000);
  rig.send([4], NOON);
  await rig.runFor(2000);
  rig.send([5], NOON);
  await rig.runFor(2 * MINUTE_MS, { ALLOWED_LATENESS: '10m' });
  const closed = rig.records(rig.closed);
  assert.deepEqual(summary(closed), [
    { clicks: 3, late: false },
    { clicks: 2, late: true },
  ]);

  await rig.clock.run(goBack(rig.operator, start));
  await rig.runFor(15 * MINUTE_MS, { ALLOWED_LATENESS: '10m' });
  assert.deepEqual(rig.records(rig.closed), closed);
  assert.equal(rig.clicks(), 5);
});

test('trimming keeps the only copy of a quiet bucket, and lets go of it once it has closed', async () => {
  const rig = new AggregatorRig();
  const settings = { ALLOWED_LATENESS: '5m', DEDUP_RETENTION: '1s', CHECKPOINT_RETENTION: '0' };
  rig.send([1], NOON);
  await rig.runFor(3 * MINUTE_MS, settings);
  rig.send([2], NOON);
  await rig.runFor(4 * MINUTE_MS, settings);
  assert.deepEqual(summary(rig.records(rig.closed)), [{ clicks: 2, late: false }]);
  assert.ok(rig.log.read(rig.task.state).length <= 3);
});

test("a checkpoint's size follows what changed, not the size of the state", async () => {
  const rig = new AggregatorRig();
  for (let ad = 0; ad < 200; ad++) rig.send([...Array(50).keys()], { ad_id: ad });
  await rig.runFor(2000);
  const before = rig.log.read(rig.task.state).length;
  rig.send(['one more']);
  await rig.runFor(2000);
  const bytes = rig.log
    .read(rig.task.state)
    .slice(before)
    .reduce((sum, { value }) => sum + value.length, 0);
  assert.ok(bytes < 4000, `${bytes} bytes`);
  assert.equal(rig.clicks(), 10_001);
});

test('a stop at any request of a restore writes no record, and the next owner is exact', async () => {
  const rig = new AggregatorRig();
  rig.send([0]);
  await rig.runFor(3000);
  for (let stopAt = 1; stopAt <= 8; stopAt++) {
    rig.send([0, stopAt]);
    const records = rig.records(rig.live).length;
    let requests = 0;
    const carry = async (_kind, request) => {
      if (++requests === stopAt) rig.stopping.abort();
      return request();
    };
    rig.stopping = new AbortController();
    rig.start({}, { log: rig.log.connect((...request) => Promise.resolve().then(() => carry(...request))) });
    await rig.clock.run(rig.running);
    assert.equal(rig.records(rig.live).length, records);
    await rig.runFor(2000);
    assert.equal(rig.clicks(), stopAt + 1);
  }
});
