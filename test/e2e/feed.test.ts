import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runFeed } from '../../shared/stores/feed/feed.ts';
import { replayRegion } from '../../shared/stores/feed/replay.ts';
import { metric } from '../../shared/runtime/metrics/registry.ts';
import { openPipeline } from '../../shared/contracts/pipeline.ts';
import { progressRecord } from '../../shared/contracts/record/progress.ts';
import { eventually, startStack } from '../../testing/index.ts';
import { useKafka } from '../support/kafka.ts';
import { MemoryStore } from '../support/memory-store.ts';
import { serviceContext } from '../support/service-context.ts';

const kafka = useKafka();
const uuid = (n) => `00000000-0000-5000-8000-${String(n).padStart(12, '0')}`;

function record(n, revision, fields = {}) {
  const minute = '2024-05-01T12:34:00Z';
  const counts = { impressions: revision, clicks: 0, invalid_clicks: 0, cost_micros: 10 * revision };
  const names = { ad_id: 'A42', region: 'default', bucket_minute: minute, received_minute: minute };
  return { value: JSON.stringify({ record_uuid: uuid(n), revision, late: false, ...names, ...counts, ...fields }) };
}

/** A pipeline of one partition whose record topics the test writes itself. The region keeps its metrics apart. */
async function pipelineOf(t, region) {
  const { cluster, settings, texts, topics, prefix } = kafka.open(t, { REGION: region, PARTITIONS: '1' });
  const { id } = await openPipeline(cluster, settings);
  const sources = { closed: { topic: topics.aggregates, partition: 0 }, live: { topic: topics.live, partition: 0 } };
  const store = new MemoryStore();
  const own = { region, pipelineId: id, partition: 0, homePartitions: 1 };
  return {
    cluster,
    prefix,
    sources,
    store,
    write: (stream, ...records) => cluster.append({ ...sources[stream], records }),
    trim: (stream, offset) => cluster.trim(sources[stream], offset),
    progress: (offset, watermarkMs, fields) => progressRecord({ ...own, offset, watermarkMs, ...fields }),
    holds: (revisions) =>
      eventually(() => assert.deepEqual(store.data.records, new Map(revisions.map(([n, at]) => [uuid(n), at])))),
    claimed: () => ['offset', 'watermark'].map((field) => store.data.progress.get(`${region}/0 ${field}`)),
    replay: (acceptGap) =>
      replayRegion(serviceContext('budget', texts), { name: region, cluster }, store, { acceptGap }),
    feed() {
      const context = serviceContext('budget', texts);
      const done = runFeed(context, store);
      const stop = () => (context.stop(), done.catch(() => undefined));
      t.after(stop);
      return Object.assign(done, { stop });
    },
  };
}

async function valueOf(name, region, stream) {
  const { values } = await metric(name).get();
  return values.find(({ labels }) => labels.region === region && labels.stream === stream)?.value;
}

describe('the feed', { concurrency: true }, () => {
  test('stores both topics, sets aside what it cannot read, and reads on from the positions in the store', async (t) => {
    const { write, progress, store, feed, holds, claimed, cluster, prefix, sources } = await pipelineOf(t, 'a');
    await write('live', record(1, 1), record(1, 3), { value: 'not JSON' }, record(2, 1), progress(7, 5000));
    await write('live', record(1, 2), progress(3, 1000), progress(99, 9000, { region: 'mirrored' }));
    await write('closed', record(2, 4), { value: null });
    const first = feed();
    await holds([
      [1, 3],
      [2, 4],
    ]);
    await eventually(() =>
      assert.deepEqual(Object.fromEntries(store.data.positions), { 'a/live/0': 8, 'a/closed/0': 2 }),
    );
    assert.deepEqual([claimed(), store.data.progress.size], [[7, 5000], 2]);
    assert.deepEqual(Object.fromEntries(store.data.unreadable), { 'a/live/0@2': 'not JSON', 'a/closed/0@1': 'null' });
    assert.equal(await valueOf('adtally_feed_unreadable_records_total', 'a', 'live'), 1);
    assert.equal(await valueOf('adtally_feed_lag_records', 'a', 'live'), 0);
    const committed = () => cluster.groupOffsets(`${prefix}budget`, sources.live.topic);
    await eventually(async () => assert.deepEqual(await committed(), new Map([[0, 8]])));
    await first.stop();

    store.data.records.clear();
    await write('live', record(3, 1));
    feed();
    await holds([[3, 1]]);
  });

  test('waits out a store that is down, shows the lag, and refills one that comes back older', async (t) => {
    const { write, store, feed, holds } = await pipelineOf(t, 'b');
    await write('closed', record(1, 1));
    feed();
    await holds([[1, 1]]);
    const backup = structuredClone(store.data);
    await write('closed', record(2, 1));
    await holds([
      [1, 1],
      [2, 1],
    ]);
    store.down = true;
    await write('closed', record(3, 1));
    await eventually(async () => assert.equal(await valueOf('adtally_feed_lag_records', 'b', 'closed'), 1));
    await eventually(() => assert.ok(store.refusals > 0));
    Object.assign(store, { data: backup, down: false });
    await holds([
      [1, 1],
      [2, 1],
      [3, 1],
    ]);
  });

  test('halts at a record of a newer release, and keeps its position before it', async (t) => {
    const { write, store, feed } = await pipelineOf(t, 'c');
    await write('closed', record(1, 1, { format: 2 }), record(2, 1));
    await assert.rejects(feed(), { code: 'newer_format', message: /ad-aggregates partition 0 .* offset 0: .*Upgrade/ });
    assert.equal(store.data.positions.size, 0);
  });

  test('halts when a second pipeline claims a region', async (t) => {
    const { write, progress, feed } = await pipelineOf(t, 'd');
    await write('live', progress(1, 1, { pipelineId: uuid(9) }));
    await assert.rejects(feed(), { code: 'region_conflict', message: /Two pipelines claim the region "d"/ });
  });

  test('halts when closed records expired unread, until an operator accepts the gap', async (t) => {
    const { write, trim, store, feed, holds, replay } = await pipelineOf(t, 'e');
    await write('closed', record(1, 1), record(2, 1));
    await trim('closed', 2);
    const refusal = { code: 'records_expired', message: /starts at offset 2, .* needs 0.*replay budget --accept-gap/ };
    await assert.rejects(feed(), refusal);
    await assert.rejects(replay(false), refusal);
    assert.equal(store.data.positions.size, 0);
    const { gaps } = await replay(true);
    assert.deepEqual(gaps, [{ stream: 'closed', partition: 0, kind: 'expired', position: 0, resumed_at: 2 }]);
    await write('closed', record(3, 1));
    feed();
    await holds([[3, 1]]);
  });

  test('halts at a position past the end of the log, until an operator has it read from the start', async (t) => {
    const { write, store, feed, holds, replay } = await pipelineOf(t, 'f');
    store.data.positions.set('f/closed/0', 50);
    await write('closed', record(1, 1));
    await assert.rejects(feed(), { code: 'position_past_end', message: /ends at offset 1, .* read to 50/ });
    await assert.rejects(replay(false), { code: 'position_past_end' });
    await replay(true);
    assert.equal(store.data.positions.get('f/closed/0'), 1);
    await write('closed', record(2, 1));
    feed();
    await holds([
      [1, 1],
      [2, 1],
    ]);
  });

  test('after a gap in the live topic claims only what the store holds, across a restart too', async (t) => {
    const { write, trim, progress, store, feed, holds, claimed, cluster, prefix, sources } = await pipelineOf(t, 'g');
    const nowMs = Date.now();
    await write('live', record(1, 1), record(2, 1));
    await trim('live', 2);
    // Bucket 1 closes, but its record cannot be read yet. Bucket 2 is open, and its only revision has expired.
    const writer = await cluster.fence(`${prefix}task`, 60_000);
    await writer.send([{ ...sources.closed, records: [record(1, 1)] }]);
    await write('live', record(3, 1), progress(10, nowMs));
    const first = feed();
    await holds([[3, 1]]);
    assert.deepEqual(claimed(), [undefined, undefined]);
    await writer.commit();
    await eventually(() => assert.deepEqual(claimed(), [0, nowMs]));
    assert.equal(store.data.records.get(uuid(1)), 1);
    await first.stop();

    // The watermark has passed the gap's last bucket, but that minute is still closing.
    await write('live', progress(20, nowMs + 12 * 60_000, { closedWatermarkMs: nowMs + 10 * 60_000 }));
    feed();
    await eventually(() => assert.deepEqual(claimed(), [0, nowMs + 10 * 60_000]));
    await write('closed', record(2, 1));
    await write('live', progress(30, nowMs + 20 * 60_000));
    await eventually(() => assert.deepEqual(claimed(), [30, nowMs + 20 * 60_000]));
    assert.deepEqual([store.data.records.size, store.data.positions.get('g/live/0')], [3, 6]);
  });

  test('replays what Kafka still holds, and takes no position back', async (t) => {
    const { write, trim, progress, store, holds, replay, claimed } = await pipelineOf(t, 'h');
    await write('closed', record(1, 1), record(2, 2));
    await write('live', record(2, 2), record(3, 1), progress(5, 1000));
    await replay(false);
    await Promise.all([trim('closed', 1), trim('live', 1)]);
    store.data.records.clear();
    const expected = { region: 'h', closed: 1, live: 1, unreadable: 0, fromBeginning: false, gaps: [] };
    assert.deepEqual(await replay(false), expected);
    await holds([
      [2, 2],
      [3, 1],
    ]);
    assert.deepEqual(
      [claimed(), [...store.data.positions.values()]],
      [
        [5, 1000],
        [2, 3],
      ],
    );
  });
});

test('adtally replay refills ClickHouse while the loader runs, and changes nothing in a whole Postgres', async (t) => {
  const stack = await startStack({
    services: ['budget', 'loader'],
    engines: kafka.engines(),
    settings: { PARTITIONS: '1' },
  });
  t.after(() => stack.stop());
  await stack.cluster.append({ topic: stack.topics.aggregates, partition: 0, records: [record(1, 5), record(2, 7)] });
  await stack.cluster.append({ topic: stack.topics.live, partition: 0, records: [record(2, 6), record(3, 1)] });
  const totals = async () => [
    Number((await stack.clickhouse('SELECT sum(impressions) AS total FROM records'))[0].total),
    (await stack.spend('A42')).impressions,
  ];
  await eventually(async () => assert.deepEqual(await totals(), [13, 13]));
  await stack.clickhouse('TRUNCATE TABLE record_revisions');
  assert.deepEqual(await totals(), [0, 13]);

  const [loader, budget, unknown] = await Promise.all(
    [['loader'], ['budget', '--json'], ['budget', '--region', 'eu']].map((args) => stack.cli(['replay', ...args])),
  );
  assert.deepEqual(loader, { code: 0, stdout: 'default: replayed 2 closed and 2 live records.\n', stderr: '' });
  assert.deepEqual(JSON.parse(budget.stdout).regions, [
    { region: 'default', closed: 2, live: 2, unreadable: 0, gaps: [], from_beginning: true },
  ]);
  assert.deepEqual([unknown.code, unknown.stderr], [1, 'No region is named "eu". There are: default.\n']);
  assert.deepEqual(await totals(), [13, 13]);
});
