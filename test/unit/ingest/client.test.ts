import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { AdtallyClient, SendError } from '../../../client/index.ts';
import { startIngestApp } from '../../support/ingest-app.ts';

const click = { type: 'click', ad_id: 'A42' };

async function real(t, settings, options) {
  const { url, kafka, close } = await startIngestApp(settings);
  t.after(close);
  const stored = () => kafka.take().map(({ value }) => JSON.parse(value));
  return { kafka, stored, client: new AdtallyClient({ url, ...options }) };
}

/** Answers each request with the next step. */
async function scripted(t, steps, options) {
  const bodies = [];
  const server = createServer(async (request, response) => steps[bodies.push(await text(request)) - 1](response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return { bodies, client: new AdtallyClient({ url: `http://127.0.0.1:${server.address().port}/`, ...options }) };
}

test('calls share a request, and each gets its own receipt', async (t) => {
  const { kafka, client } = await real(t, { API_KEYS: 'ingest:k' }, { apiKey: 'k' });
  const receipts = await Promise.all([client.send(click), client.send([click, { type: 'click' }, click])]);
  assert.deepEqual(receipts, [
    { accepted: 1, rejected: [] },
    { accepted: 2, rejected: [{ index: 1, code: 'missing_ad_id', reason: 'ad_id is missing' }] },
  ]);
  assert.equal(kafka.appends.length, 1);
});

test('a large call is split, by count and by what the server takes', async (t) => {
  const { stored, client } = await real(t, { INGEST_BODY_LIMIT: '4KB' }, { batchSize: 100 });
  const events = Array.from({ length: 950 }, (_, event_id) => ({ ...click, event_id }));
  events[777].note = 'x'.repeat(5000);
  const { accepted, rejected } = await client.send(events);
  assert.deepEqual([accepted, rejected.map(({ index, code }) => [index, code])], [949, [[777, 'too_large']]]);
  assert.equal(new Set(stored().map(({ event_id }) => event_id)).size, 949);
});

test('a lost answer and a 503 are retried with the same ids and timestamps', async (t) => {
  const { bodies, client } = await scripted(t, [
    (response) => response.destroy(),
    (response) => response.writeHead(503).end('<html>'),
    (response) => response.writeHead(202).end('{"accepted":1,"rejected":[]}'),
  ]);
  assert.equal((await client.send(click)).accepted, 1);
  assert.deepEqual(bodies, [bodies[0], bodies[0], bodies[0]]);
  assert.match(bodies[0], /"event_id":"[\da-f-]{36}","timestamp":"20/);
});

test('when it gives up, the error holds events that are safe to send again', async (t) => {
  const steps = [
    (response) => response.writeHead(503, { 'retry-after': '3600' }).end('{"code":"queue_full","detail":"Full."}'),
    (response) => response.writeHead(202).end('{"accepted":7,"rejected":[]}'),
  ];
  const { bodies, client } = await scripted(t, steps);
  const error = await client.send(click).catch((caught) => caught);
  assert.deepEqual([error instanceof SendError, error.code], [true, 'queue_full']);
  await assert.rejects(client.send(error.events), { code: 'unexpected_answer' });
  assert.deepEqual(bodies, [bodies[0], bodies[0]]);
});

test('a wrong key fails without a retry', async (t) => {
  const { client } = await real(t, { API_KEYS: 'ingest:k' }, { apiKey: 'other' });
  await assert.rejects(client.send(click), { code: 'invalid_key' });
});

test('no value is changed in silence on its way into JSON', async (t) => {
  const { stored, client } = await real(t);
  const { rejected } = await client.send([
    { ...click, event_id: 2n ** 64n, timestamp: new Date(Date.UTC(2024, 4, 1)), cost_micros: 5n },
    { ...click, cost_micros: NaN },
    { ...click, timestamp: new Date(NaN) },
  ]);
  assert.deepEqual(
    rejected.map(({ code }) => code),
    ['invalid_cost', 'invalid_timestamp'],
  );
  assert.deepEqual(stored(), [
    { ...click, event_id: '18446744073709551616', timestamp: '2024-05-01T00:00:00.000Z', cost_micros: '5' },
  ]);
  await assert.rejects(client.send({ ...click, event_id: 2 ** 60 }), /no exact integer/);
});

test('past maxPending a call is refused, and flush sends what waits', async (t) => {
  const { stored, client } = await real(t, {}, { maxPending: 2, lingerMs: 3_600_000 });
  void client.send([click, click]);
  await assert.rejects(client.send(click), { code: 'too_many_pending' });
  await client.flush();
  assert.equal(stored().length, 2);
});

test('the error gives the cause for a host with several addresses, none of which answers', async (t) => {
  const refusals = ['::1', '127.0.0.1'].map((address) => new Error(`connect ECONNREFUSED ${address}:8080`));
  t.mock.method(globalThis, 'fetch', async () => {
    throw new TypeError('fetch failed', { cause: new AggregateError(refusals) });
  });
  await assert.rejects(new AdtallyClient({ url: 'http://localhost:8080', retryForMs: 0 }).send(click), {
    code: 'unreachable',
    message: /did not answer: connect ECONNREFUSED ::1:8080; connect ECONNREFUSED 127/,
  });
});
