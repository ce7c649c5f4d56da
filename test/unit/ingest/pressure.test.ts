import assert from 'node:assert/strict';
import { request } from 'node:http';
import { test } from 'node:test';
import { Appender } from '../../../services/ingest/appender.ts';
import { eventually } from '../../../testing/eventually.ts';
import { startIngestApp } from '../../support/ingest-app.ts';
import { serviceContext } from '../../support/service-context.ts';

const click = (id) => JSON.stringify({ event_id: id, type: 'click', ad_id: 'A42' });

async function start(t, settings) {
  const ingest = await startIngestApp(settings);
  t.after(ingest.close);
  return ingest;
}

/** Holds every append until `release`. */
function hold(kafka) {
  const [entered, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  kafka.before = () => (entered.resolve(), gate.promise);
  return { entered: entered.promise, release: gate.resolve };
}

test('requests that arrive during an append share the next, and none is answered before all its partitions', async () => {
  const appends = [];
  const log = { append: (write) => new Promise((resolve) => appends.push({ ...write, resolve })) };
  const appender = new Appender(log, 'ad-events', 60_000, serviceContext('ingest').logger);
  const answered = [];
  const store = (name, partitions) =>
    appender.store(new Map(partitions.map((partition) => [partition, [name]]))).then(() => answered.push(name));
  const [a, b, c] = [store('a', [0]), store('b', [0, 1]), store('c', [0])];
  appends[0].resolve();
  await a;
  appends[2].resolve();
  await c;
  assert.deepEqual(answered, ['a', 'c']);
  appends[1].resolve();
  await b;
  assert.deepEqual(
    appends.map(({ partition, records }) => `${partition}:${records}`),
    ['0:a', '1:b', '0:b,c'],
  );
});

test('a failed append is a 503 with Retry-After, and the retry succeeds', async (t) => {
  const { kafka, post } = await start(t);
  kafka.before = () => Promise.reject(new Error('not enough replicas'));
  const { status, code, retryAfter } = await post(click(1));
  assert.deepEqual([status, code, retryAfter], [503, 'kafka_unavailable', '1']);
  kafka.before = () => undefined;
  assert.equal((await post(click(1))).status, 202);
});

test('while Kafka hangs, requests time out and leave nothing queued', async (t) => {
  const { kafka, post } = await start(t, { INGEST_TIMEOUT: '100ms' });
  const { entered, release } = hold(kafka);
  const first = post(click(1));
  await entered;
  assert.deepEqual(
    [(await post(click(2))).status, (await first).status, (await post(click(3))).status],
    [503, 503, 503],
  );
  release();
  assert.equal((await post(click(4))).status, 202);
  assert.deepEqual(
    kafka.take().map(({ value }) => value),
    [click(1), click(4)],
  );
});

test('a full queue is a 503, and there is room again once it drains', async (t) => {
  const { kafka, post } = await start(t, { INGEST_QUEUE_LIMIT: '1KB' });
  const { entered, release } = hold(kafka);
  const first = post(click(1).padEnd(2000));
  await entered;
  const { status, code, retryAfter } = await post(click(2));
  assert.deepEqual([status, code, retryAfter], [503, 'queue_full', '1']);
  release();
  assert.deepEqual([(await first).status, (await post(click(2))).status], [202, 202]);
});

test('an upload that breaks off stores nothing, and gives its room back', async (t) => {
  const { url, kafka } = await start(t);
  const queued = async (bytes) =>
    assert.match(
      await (await fetch(`${url}/metrics`)).text(),
      new RegExp(`^adtally_ingest_queued_bytes ${bytes}$`, 'm'),
    );
  const upload = request(`${url}/v1/events`, { method: 'POST' }).on('error', () => undefined);
  upload.write(`${click(1)}\n`.padEnd(500));
  await eventually(() => queued(500));
  upload.destroy();
  await eventually(() => queued(0));
  assert.deepEqual(kafka.take(), []);
});
