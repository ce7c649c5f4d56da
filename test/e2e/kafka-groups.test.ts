import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, test } from 'node:test';
import { eventually } from '../../testing/index.ts';
import { startKafkaProxy } from '../support/kafka-proxy.ts';
import { useKafka } from '../support/kafka.ts';

const kafka = useKafka();
/** Longer than any wait here, so what happens under it did not come from a session's end. */
const LONG_SESSION = { GROUP_SESSION_TIMEOUT: '5m' };

function join({ cluster, prefix }) {
  const member = { partitions: undefined };
  member.membership = cluster.joinGroup({
    groupId: `${prefix}group`,
    topics: [`${prefix}t`],
    onAssigned: (assigned) => (member.partitions = assigned.map(({ partition }) => partition)),
  });
  return member;
}

const holding = (members, counts) =>
  eventually(() =>
    assert.deepEqual(
      members.map(({ partitions }) => partitions?.length),
      counts,
    ),
  );

describe('a consumer group', { concurrency: true }, () => {
  test('leaves partitions where they were as members come and go', async (t) => {
    const opened = kafka.open(t, LONG_SESSION);
    const sources = await opened.topic('t', 6);
    const [a, b] = [join(opened), join(opened)];
    await holding([a, b], [3, 3]);
    const [ofA, ofB] = [a.partitions, b.partitions];
    const c = join(opened);
    await holding([a, b, c], [2, 2, 2]);
    assert.ok(a.partitions.every((kept) => ofA.includes(kept)) && b.partitions.every((kept) => ofB.includes(kept)));
    for (const source of sources)
      assert.equal(await c.membership.owns(source), c.partitions.includes(source.partition));

    const ofC = c.partitions;
    await a.membership.leave();
    await holding([b, c], [3, 3]);
    assert.ok(ofC.every((kept) => c.partitions.includes(kept)));
    assert.equal(await a.membership.owns(sources[a.partitions[0]]), false);
    await c.membership.commitOffsets([{ ...sources[ofC[0]], offset: 17 }]);
    assert.deepEqual(
      await opened.cluster.groupOffsets(`${opened.prefix}group`, sources[0].topic),
      new Map([[ofC[0], 17]]),
    );
  });

  test('hands out partitions that are added later', async (t) => {
    const opened = kafka.open(t, LONG_SESSION);
    await opened.topic('t', 1);
    const member = join(opened);
    await holding([member], [1]);
    await opened.topic('t', 3);
    await holding([member], [3]);
  });

  test('moves the partitions of a silent member, which learns of it before it acts', async (t) => {
    const opened = kafka.open(t, { GROUP_SESSION_TIMEOUT: '6s' });
    const [source] = await opened.topic('t');
    const proxy = await startKafkaProxy(t, kafka.engines().kafka);
    const zombie = join(kafka.open(t, { ...opened.texts, KAFKA_BROKERS: proxy.address }));
    await holding([zombie], [1]);
    proxy.cut = true;
    assert.equal(await zombie.membership.owns(source), false);
    const heir = join(opened);
    await holding([heir], [1]);
    proxy.cut = false;
    assert.equal(await zombie.membership.owns(source), false);
    await holding([zombie, heir], [0, 1]);
  });

  test('does not make a restarted process wait for the session of the one that was killed', async (t) => {
    const opened = kafka.open(t, LONG_SESSION);
    await opened.topic('t', 2);
    const script = `
      import { connect } from ${JSON.stringify(import.meta.resolve('../support/kafka.ts'))};
      const { cluster, prefix } = connect({ after() {} }, JSON.parse(process.argv[1]));
      cluster.joinGroup({ groupId: prefix + 'group', topics: [prefix + 't'], onAssigned: console.log });`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', script, JSON.stringify(opened.texts)]);
    t.after(() => child.kill('SIGKILL'));
    await once(child.stdout, 'data');
    const neighbour = join(opened);
    await holding([neighbour], [1]);
    child.kill('SIGKILL');
    await once(child, 'exit');
    await holding([neighbour, join(opened)], [1, 1]);
  });
});
