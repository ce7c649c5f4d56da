import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import fc from 'fast-check';
import { openCluster } from '../../../shared/kafka/cluster.ts';
import { FrameReader } from '../../../shared/kafka/frames.ts';
import { serviceContext } from '../../support/service-context.ts';

test('frames come out whole and in order, however the reads fall', () => {
  const sizes = fc.array(fc.oneof(fc.nat(9), fc.integer({ min: 16_370, max: 16_390 }), fc.nat(70_000)));
  const reads = fc.array(fc.oneof(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 99_000 })));
  const property = fc.property(sizes, reads, (sizes, reads) => {
    const frames = sizes.map((size, index) => Buffer.alloc(size, `frame ${index}.`));
    const stream = Buffer.concat(
      frames.flatMap((frame) => [Buffer.from(Uint32Array.of(frame.length).buffer).reverse(), frame]),
    );
    const seen = [];
    const reader = new FrameReader(Buffer.allocUnsafe, (frame) => seen.push(frame));
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      const copied = stream.copy(reader.target(), 0, at, at + (reads[turn % (reads.length + 1)] ?? 50_000));
      assert.ok(copied > 0);
      reader.received(copied);
      at += copied;
    }
    assert.deepEqual(seen, frames);
  });
  fc.assert(property, { seed: 6, numRuns: 300 });
});

async function clusterAt(t, onSocket) {
  const server = createServer((socket) => onSocket(socket.on('error', () => undefined).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const brokers = `127.0.0.1:${server.address().port}`;
  const { settings, logger } = serviceContext('ingest', { KAFKA_BROKERS: brokers, KAFKA_TIMEOUT: '600ms' });
  const cluster = openCluster(settings, logger);
  t.after(() => cluster.close().then(() => server.close()));
  return cluster;
}

test('a server that is not Kafka is named as such', async (t) => {
  const cluster = await clusterAt(t, (socket) => socket.write('HTTP/1.1 400 Bad Request\r\n\r\n'));
  await assert.rejects(cluster.partitionCount('a'), { code: 'kafka_unavailable', message: /not answer as Kafka/ });
});

test('every call ends when the broker stays silent', async (t) => {
  const cluster = await clusterAt(t, () => undefined);
  const source = { topic: 'a', partition: 0 };
  const calls = [
    cluster.bounds(source),
    cluster.reader(source).fetch(0, { maxWaitMs: 10 }),
    cluster.fence('id', 1000),
    ...[1, 2, 3].map(() => cluster.append({ ...source, records: [{ value: 'v' }] })),
  ];
  await Promise.all(calls.map((call) => assert.rejects(call, { code: 'kafka_unavailable', message: /no answer/ })));
  const membership = cluster.joinGroup({ groupId: 'g', topics: ['a'], onAssigned: assert.fail });
  assert.equal(await membership.owns(source), false);
  await membership.leave();
});

test('the wait for a cluster ends on the signal, and calls end on close', async (t) => {
  const stop = new AbortController();
  const cluster = await clusterAt(t, () => stop.abort());
  await assert.rejects(cluster.ready(stop.signal), { name: 'AbortError' });
  const call = cluster.partitionCount('a');
  await cluster.close();
  await assert.rejects(call, { code: 'kafka_closed' });
  await assert.rejects(cluster.fence('id', 1000), { code: 'kafka_closed' });
});
