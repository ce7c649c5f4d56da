import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { HaltError } from '../../shared/runtime/errors.ts';
import { Client } from '../../shared/kafka/client.ts';
import { recordsOf } from '../../shared/kafka/cursor.ts';
import { Dispatcher } from '../../shared/kafka/dispatcher.ts';
import { OffsetOutOfRangeError } from '../../shared/kafka/log.ts';
import { eventually } from '../../testing/index.ts';
import { API, startKafkaProxy } from '../support/kafka-proxy.ts';
import { useKafka, valuesOf, writeOf } from '../support/kafka.ts';

const kafka = useKafka();
const TIMEOUT_MS = 60_000;

async function behindProxy(t, texts) {
  const proxy = await startKafkaProxy(t, kafka.engines().kafka);
  const opened = kafka.open(t, { KAFKA_BROKERS: proxy.address, ...texts });
  const [source] = await opened.topic('t');
  return { ...opened, proxy, source };
}

test('interleaved aborted transactions are never read, from any offset', async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [source] = await topic('t');
  const [a, b] = await Promise.all(['a', 'b'].map((id) => cluster.fence(prefix + id, TIMEOUT_MS)));
  await a.send([writeOf(source, 'aborted by a')]);
  await b.send([writeOf(source, 'aborted by b')]);
  await cluster.append({ ...source, records: [{ key: Buffer.alloc(4), value: 'plain' }] });
  await b.abort();
  await b.send([writeOf(source, 'kept by b')]);
  await a.send([writeOf(source, 'aborted by a too')]);
  await a.abort();
  await a.send([writeOf(source, 'kept by a')]);
  await b.commit();
  await a.commit();
  const offsets = { plain: 2, 'kept by b': 4, 'kept by a': 7 };
  for (let from = 0; from <= 8; from++) {
    const expected = Object.keys(offsets).filter((value) => offsets[value] >= from);
    assert.deepEqual(await valuesOf(cluster, source, from), expected);
  }
});

test('an open transaction holds a reader back, and a log that ends in markers is read to its end', async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [source] = await topic('t');
  const writer = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  assert.deepEqual(await writer.send([writeOf(source, 'a', 'b')]), [{ nextOffset: 2 }]);
  assert.deepEqual(await cluster.bounds(source), { startOffset: 0, stableOffset: 0, endOffset: 2 });
  const reader = cluster.reader(source);
  assert.deepEqual(await reader.fetch(0, { maxWaitMs: 0 }), { batches: [], nextOffset: 0, stableOffset: 0 });
  const waiting = reader.fetch(0, { maxWaitMs: TIMEOUT_MS });
  await writer.abort();
  assert.deepEqual(await waiting, { batches: [], nextOffset: 3, stableOffset: 3 });
  const ended = assert.rejects(reader.fetch(3, { maxWaitMs: TIMEOUT_MS }), { code: 'kafka_closed' });
  await reader.close();
  await ended;
});

test("each codec of Java's producer comes through a broker", async (t) => {
  const { cluster, topic, settings } = kafka.open(t);
  const [source] = await topic('t');
  const limits = { retryLimitMs: TIMEOUT_MS, silenceLimitMs: TIMEOUT_MS };
  const client = new Client({ brokers: settings.kafkaBrokers, security: {}, clientId: 'test', ...limits });
  t.after(() => client.close());
  for (const codec of ['gzip', 'snappy', 'lz4', 'zstd']) {
    const batch = readFileSync(new URL(`../fixtures/java-batches/${codec}.bin`, import.meta.url));
    await new Dispatcher(client, null, 1).deliver(source, batch);
  }
  const expected = Array.from({ length: 600 }, (_, n) => (n % 150 === 7 ? 'null' : `é${n % 150};`.repeat(200)));
  assert.deepEqual(await valuesOf(cluster, source, 3), expected.slice(3));
});

test('a batch that the broker compresses past the limit stops the reader, until the limit is raised', async (t) => {
  const { cluster, topic, texts } = kafka.open(t, { KAFKA_MAX_BATCH_SIZE: '1MB' });
  const [source] = await topic('t', 1, { 'compression.type': 'zstd', 'max.message.bytes': '4000000' });
  await cluster.append(writeOf(source, 'x'.repeat(2 ** 21)));
  await assert.rejects(valuesOf(cluster, source), { code: 'batch_too_large', message: /t partition 0: .*offset 0/ });
  const roomy = kafka.open(t, { ...texts, KAFKA_MAX_BATCH_SIZE: '3MB' });
  assert.equal((await valuesOf(roomy.cluster, source))[0].length, 2 ** 21);
});

test('small fetches that end in half a batch lose nothing', async (t) => {
  const { cluster, topic } = kafka.open(t);
  const [source] = await topic('t');
  const values = Array.from({ length: 9 }, (_, n) => String(n).repeat(100 + 40 * n));
  for (const value of values) await cluster.append(writeOf(source, value));
  const [reader, seen] = [cluster.reader(source), []];
  while (seen.length < values.length) {
    const { batches, nextOffset } = await reader.fetch(seen.length, { maxWaitMs: 100, maxBytes: 420 });
    seen.push(...[...recordsOf(batches)].map(({ value }) => String(value)));
    assert.equal(nextOffset, seen.length);
  }
  assert.deepEqual(seen, values);
});

test('fetches grow to their higher limit only while the batches are uncompressed', async (t) => {
  const { cluster, topic } = kafka.open(t);
  const batchesInTwoFetches = async (codec) => {
    const [source] = await topic(codec, 1, { 'compression.type': codec });
    for (let batch = 0; batch < 5; batch++) await cluster.append(writeOf(source, 'x'.repeat(1000)));
    const [reader, options] = [cluster.reader(source), { maxWaitMs: 100, maxBytes: 1, maxPlainBytes: 100_000 }];
    const first = await reader.fetch(0, options);
    return [first, await reader.fetch(first.nextOffset, options)].map(({ batches }) => batches.length);
  };
  assert.deepEqual(await batchesInTwoFetches('uncompressed'), [1, 4]);
  assert.deepEqual(await batchesInTwoFetches('gzip'), [1, 1]);
});

test('an offset outside the log is an error that gives the bounds, and times find offsets', async (t) => {
  const { cluster, topic } = kafka.open(t);
  const [source] = await topic('t');
  await cluster.append(writeOf(source, 'a', 'b', 'c'));
  await cluster.trim(source, -1);
  await cluster.trim(source, 2);
  for (const offset of [1, 4]) {
    const error = await cluster
      .reader(source)
      .fetch(offset, { maxWaitMs: 0 })
      .catch((error) => error);
    assert.ok(error instanceof OffsetOutOfRangeError);
    assert.deepEqual(error.bounds, { startOffset: 2, stableOffset: 3, endOffset: 3 });
  }
  assert.equal(await cluster.offsetAtTime(source, -1), 2);
  assert.equal(await cluster.offsetAtTime(source, Date.now() + 3_600_000), undefined);
});

test('a new owner ends the open transaction, and the old one can write no more', async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [source] = await topic('t');
  for (const act of [(writer) => writer.commit(), (writer) => writer.send([writeOf(source, 'late')])]) {
    const zombie = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
    await zombie.send([writeOf(source, 'zombie')]);
    const owner = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
    const { stableOffset, endOffset } = await cluster.bounds(source);
    assert.equal(stableOffset, endOffset);
    await assert.rejects(act(zombie), { code: 'kafka_invalid_producer_epoch' });
    await assert.rejects(zombie.abort());
    await owner.send([writeOf(source, 'owner')]);
    await owner.commit();
  }
  assert.deepEqual(await valuesOf(cluster, source), ['owner', 'owner']);
});

test('a large transaction is split by bytes, keeps its order, and commits its group offset with it', async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [first, second] = await topic('t', 2);
  const [other] = await topic('other');
  const many = Array.from({ length: 30_000 }, (_, n) => String(n).padEnd(100));
  const writer = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  await writer.commit();
  const writes = [writeOf(first, ...many), writeOf(second, 'b'), writeOf(other), writeOf(first, 'last')];
  const ends = (await writer.send(writes)).map(({ nextOffset }) => nextOffset);
  assert.deepEqual(ends, [30_000, 1, 0, 30_001]);
  await writer.commit({ groupId: `${prefix}group`, ...second, offset: 2 ** 40 });
  assert.deepEqual(await valuesOf(cluster, first), [...many, 'last']);
  const committed = () => cluster.groupOffsets(`${prefix}group`, first.topic);
  await eventually(async () => assert.deepEqual(await committed(), new Map([[1, 2 ** 40]])));
});

test('a transaction never commits after a write of it failed', async (t) => {
  const { cluster, topic, prefix } = kafka.open(t);
  const [good, bad] = await topic('t', 2);
  const writer = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  await writer.send([writeOf(good, 'half')]);
  await assert.rejects(writer.send([writeOf(bad, 'x'.repeat(2 ** 21))]), /MESSAGE_TOO_LARGE.*max\.message\.bytes/);
  await assert.rejects(writer.commit());
  await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  assert.deepEqual(await valuesOf(cluster, good), []);
});

test('a write to a partition that does not exist is refused', async (t) => {
  const { topic, prefix, texts } = kafka.open(t);
  const [source] = await topic('t');
  const { cluster } = kafka.open(t, { ...texts, KAFKA_TIMEOUT: '3s' });
  const writer = await kafka.open(t, { KAFKA_TIMEOUT: '6s' }).cluster.fence(`${prefix}id`, TIMEOUT_MS);
  await Promise.all([
    assert.rejects(cluster.append(writeOf({ ...source, partition: 1 }, 'a')), /has no partition 1/),
    assert.rejects(cluster.append(writeOf({ topic: `${prefix}none`, partition: 0 }, 'a')), /has no topic/),
    assert.rejects(writer.send([writeOf({ ...source, partition: 1 }, 'a')]), /UNKNOWN_TOPIC_OR_PARTITION/),
  ]);
});

test("a transaction time-out above the broker's maximum halts, and says what to change", async (t) => {
  const { cluster, prefix } = kafka.open(t);
  await assert.rejects(
    cluster.fence(`${prefix}id`, 86_400_000),
    (error) =>
      error instanceof HaltError && /ADTALLY_TRANSACTION_TIMEOUT.*transaction\.max\.timeout/.test(error.message),
  );
});

test('concurrent appends are each written once, where they say, although acknowledgements are lost', async (t) => {
  const { cluster, proxy, source } = await behindProxy(t);
  for (let count = 0; count < 4; count++) proxy.fault(API.produce, 'lose-answer');
  const writes = Array.from({ length: 60 }, (_, n) => [0, 1, 2].map((part) => `${n}.${part}`.padEnd(n * 500)));
  const ends = await Promise.all(writes.map((values) => cluster.append(writeOf(source, ...values))));
  assert.equal(proxy.pending(), 0);
  assert.deepEqual(await valuesOf(cluster, source), writes.flat());
  assert.deepEqual(
    ends,
    writes.map((_, n) => ({ nextOffset: 3 * n + 3 })),
  );
});

test('a record that is refused fails only its own append', async (t) => {
  const { cluster, topic } = kafka.open(t);
  const [source] = await topic('t');
  const appends = ['a', 'x'.repeat(2 ** 21), 'b'].map((value) => cluster.append(writeOf(source, value)));
  const outcomes = (await Promise.allSettled(appends)).map(({ status }) => status);
  assert.deepEqual(outcomes, ['fulfilled', 'rejected', 'fulfilled']);
  assert.deepEqual(await valuesOf(cluster, source), ['a', 'b']);
});

test('an append after one of unknown outcome is not taken for its repeat', async (t) => {
  const { cluster: patient, proxy, source, texts } = await behindProxy(t);
  const { cluster } = kafka.open(t, { ...texts, KAFKA_TIMEOUT: '3s' });
  await cluster.append(writeOf(source, 'a'));
  proxy.fault(API.produce, 'delay-and-cut');
  await assert.rejects(cluster.append(writeOf(source, 'b')), { code: 'kafka_unavailable' });
  await proxy.release();
  proxy.cut = false;
  assert.deepEqual(await cluster.append(writeOf(source, 'c')), { nextOffset: 3 });
  assert.deepEqual(await valuesOf(patient, source), ['a', 'b', 'c']);
});

test('a delayed copy of a write is dropped, even in the next transaction', async (t) => {
  const { cluster, proxy, source, prefix } = await behindProxy(t);
  const writer = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  proxy.fault(API.produce, 'delay');
  await writer.send([writeOf(source, 'a')]);
  await writer.commit();
  await writer.send([writeOf(source, 'b')]);
  await proxy.release();
  await writer.commit();
  assert.deepEqual(await valuesOf(cluster, source), ['a', 'b']);
});

test('a commit that got no answer is not sent again, so its delayed copy commits no later transaction', async (t) => {
  const { cluster, proxy, source, prefix } = await behindProxy(t);
  const writer = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  await writer.send([writeOf(source, 'first')]);
  proxy.fault(API.endTxn, 'delay');
  await assert.rejects(writer.commit(), { code: 'kafka_outcome_unknown' });
  await assert.rejects(writer.send([writeOf(source, 'after')]), { code: 'kafka_outcome_unknown' });
  const next = await cluster.fence(`${prefix}id`, TIMEOUT_MS);
  await next.send([writeOf(source, 'half of the second')]);
  await proxy.release();
  await next.abort();
  assert.deepEqual(await valuesOf(cluster, source), []);
});

test('a fetch that is damaged or cut on the way is made again, and one that stays damaged halts', async (t) => {
  const { cluster, proxy, source } = await behindProxy(t);
  await cluster.append(writeOf(source, 'a'));
  for (const kind of ['damage-answer', 'lose-answer', 'damage-answer']) proxy.fault(API.fetch, kind);
  assert.deepEqual(await valuesOf(cluster, source), ['a']);
  assert.equal(proxy.pending(), 0);
  for (let count = 0; count < 3; count++) proxy.fault(API.fetch, 'damage-answer');
  await assert.rejects(valuesOf(cluster, source), { code: 'corrupt_batch' });
});

test('idle connections hold no timer, so a process that closes nothing still ends', async (t) => {
  const { topic, texts } = kafka.open(t);
  const [source] = await topic('t');
  const script = `
    import { connect, writeOf } from ${JSON.stringify(import.meta.resolve('../support/kafka.ts'))};
    const [texts, source] = JSON.parse(process.argv[1]);
    const { cluster, prefix } = connect({ after() {} }, texts);
    await cluster.append(writeOf(source, 'a'));
    await cluster.reader(source).fetch(0, { maxWaitMs: 0 });
    await cluster.fence(prefix + 'id', 60000);
    console.log(process.getActiveResourcesInfo().includes('Timeout'));`;
  const args = ['--input-type=module', '-e', script, JSON.stringify([texts, source])];
  assert.equal(execFileSync(process.execPath, args, { timeout: TIMEOUT_MS, encoding: 'utf8' }), 'false\n');
});
