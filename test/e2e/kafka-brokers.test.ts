import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Client } from '../../shared/kafka/client.ts';
import { recordsOf } from '../../shared/kafka/cursor.ts';
import { eventually, lacksJava } from '../../testing/index.ts';
import { connect, startOwnKafka, valuesOf, writeOf } from '../support/kafka.ts';

const QUICK_FAILOVER = { 'broker.heartbeat.interval.ms': 300, 'broker.session.timeout.ms': 2500 };

test(
  'writers, readers and members go on exactly while leaders and coordinators move',
  { skip: await lacksJava() },
  async (t) => {
    const { address, parts } = await startOwnKafka(t, { brokerCount: 3, properties: QUICK_FAILOVER });
    const { cluster, topic } = connect(t, { KAFKA_BROKERS: address, REPLICATION_FACTOR: '3', KAFKA_TIMEOUT: '2m' });
    // Each broker leads one partition of each topic, so whichever is killed, a leader moves.
    const [plain, transacted] = await Promise.all([topic('plain', 3), topic('transacted', 3)]);
    assert.deepEqual(await cluster.topicConfig('plain', ['min.insync.replicas']), { 'min.insync.replicas': '2' });
    const membership = cluster.joinGroup({ groupId: 'group', topics: ['plain'], onAssigned() {} });

    let running = true;
    t.after(() => void (running = false));
    const appended = plain.map(() => []);
    const appending = plain.map(async (source, index) => {
      for (let n = 0; running; n++) {
        assert.deepEqual(await cluster.append(writeOf(source, String(n))), { nextOffset: n + 1 });
        appended[index].push(String(n));
      }
    });
    const read = plain.map(() => []);
    for (const [index, source] of plain.entries()) {
      const reader = cluster.reader(source);
      const follow = async () => {
        for (let offset = 0; ;) {
          const { batches, nextOffset } = await reader.fetch(offset, { maxWaitMs: 1000 });
          for (const { value } of recordsOf(batches)) read[index].push(String(value));
          offset = nextOffset;
        }
      };
      follow().catch((error) => assert.equal(error.code, 'kafka_closed'));
    }
    const committed = [];
    const transacting = (async () => {
      for (let n = 0, writer; running; n++) {
        writer ??= await cluster.fence('id', 120_000);
        await writer.send(transacted.map((source) => writeOf(source, String(n))));
        try {
          await writer.commit();
          committed.push(String(n));
        } catch (error) {
          assert.equal(error.code, 'kafka_outcome_unknown');
          writer = await cluster.fence('id', 120_000);
          if ((await valuesOf(cluster, transacted[0])).includes(String(n))) committed.push(String(n));
        }
      }
    })();
    const advance = async () => {
      const before = [committed, ...appended].map(({ length }) => length);
      const moved = () => [committed, ...appended].every(({ length }, index) => length > before[index] + 3);
      await Promise.race([eventually(() => assert.ok(moved()), 120_000), transacting, ...appending]);
      await eventually(async () => assert.ok(await membership.owns(plain[0])));
    };

    await advance();
    await parts[0].kill('SIGKILL');
    await advance();
    running = false;
    await Promise.all([transacting, ...appending]);
    await eventually(() => assert.deepEqual(read, appended));
    for (const source of transacted) assert.deepEqual(await valuesOf(cluster, source), committed);
  },
);

for (const [stopsCoordinator, name] of [
  [false, 'a commit reaches a partition that had no leader at the time, which Kafka 4.3 and 4.4 fail to do'],
  [true, 'a commit finds the new coordinator when the one that began the transaction has stopped'],
]) {
  test(name, { skip: await lacksJava() }, async (t) => {
    const { address, parts } = await startOwnKafka(t, { brokerCount: 3, properties: QUICK_FAILOVER });
    const { cluster, topic } = connect(t, { KAFKA_BROKERS: address, REPLICATION_FACTOR: '1', KAFKA_TIMEOUT: '2m' });
    // Each broker holds the only copy of one partition.
    const sources = await topic('lonely', 3);
    const writer = await cluster.fence('id', 120_000);
    await writer.send(sources.map((source) => writeOf(source, 'committed')));
    // Kafka places the coordinator at random.
    const coordinator = await coordinatorOf(address.split(','), 'id');
    const stopped = parts[(coordinator + (stopsCoordinator ? 0 : 1)) % parts.length];
    await stopped.stop();
    await writer.commit();
    await stopped.start();
    for (const source of sources) {
      await eventually(async () => assert.ok((await cluster.bounds(source)).stableOffset > 0));
      assert.deepEqual(await valuesOf(cluster, source), ['committed']);
    }
  });
}

/** Its index among the brokers. */
async function coordinatorOf(brokers, transactionalId) {
  const client = new Client({ brokers, security: {}, clientId: 'test', retryLimitMs: 60_000, silenceLimitMs: 60_000 });
  try {
    return await client.atCoordinator('transaction', transactionalId, async ({ name }) => brokers.indexOf(name));
  } finally {
    client.close();
  }
}
