import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { assignSticky } from '../../../shared/kafka/assignment.ts';

const partitionsOf = (assigned) => assigned.map(({ partition }) => partition);

test('as members come and go, each partition has one owner, shares are even, and only what must move moves', () => {
  const changes = fc.array(fc.constantFrom('a', 'b', 'c', 'd', 'e'), { maxLength: 20 });
  const property = fc.property(fc.integer({ min: 1, max: 13 }), changes, (count, changes) => {
    let held = new Map();
    changes.forEach((name, generation) => {
      const joins = !held.delete(name);
      if (joins) held.set(name, []);
      const claims = [...held].map(([memberId, owned]) => ({ memberId, topics: ['t'], owned, generation }));
      const next = assignSticky(claims, new Map([['t', count]]));
      const sizes = [...next.values()].map((share) => share.length);
      const all = partitionsOf([...next.values()].flat()).sort((a, b) => a - b);
      assert.deepEqual(all, held.size > 0 ? [...Array(count).keys()] : []);
      assert.ok(Math.max(...sizes) - Math.min(...sizes) <= 1);
      const taken = [...held].flatMap(([member, owned]) =>
        partitionsOf(owned).filter((partition) => !partitionsOf(next.get(member)).includes(partition)),
      );
      assert.equal(taken.length, joins && held.size > 1 ? Math.floor(count / held.size) : 0);
      held = next;
    });
  });
  fc.assert(property, { seed: 7, numRuns: 300 });
});

test('a member that was away does not take back what moved meanwhile', () => {
  const own = (...partitions) => partitions.map((partition) => ({ topic: 't', partition }));
  const claims = [
    { memberId: 'present', topics: ['t'], owned: own(0), generation: 5 },
    { memberId: 'zombie', topics: ['t'], owned: own(0, 7), generation: 2 },
  ];
  assert.deepEqual(Object.fromEntries(assignSticky(claims, new Map([['t', 2]]))), { present: own(0), zombie: own(1) });
});

test('a partition goes to the same member in topics that are alike, and only to a subscriber', () => {
  const member = (memberId, topics) => ({ memberId, topics, owned: [], generation: -1 });
  const claims = [member('a', ['x', 'y', 'z']), member('b', ['x', 'y', 'z']), member('c', [])];
  const assignment = assignSticky(claims, new Map(Object.entries({ x: 3, y: 3, z: 1 })));
  assert.deepEqual(
    ['a', 'b', 'c'].map((name) => assignment.get(name).map(({ topic, partition }) => topic + partition)),
    [['x0', 'x1', 'y0', 'y1'], ['x2', 'y2', 'z0'], []],
  );
});
