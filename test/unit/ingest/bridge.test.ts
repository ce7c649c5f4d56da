import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { bridgeTask } from '../../../services/ingest/bridge/bridge.ts';
import { runTask } from '../../../shared/task/task.ts';
import { MemoryLog } from '../../support/memory-log.ts';
import { serviceContext } from '../../support/service-context.ts';
import { VirtualClock } from '../../support/virtual-clock.ts';

const source = { topic: 'tracking', partition: 0 };
const click = (serial) => ({ value: `{"serial":${serial},"type":"click","ad_id":"A42"}` });

function bridge({ pipelineId = 'p', settings } = {}) {
  const clock = new VirtualClock();
  const log = new MemoryLog(clock);
  const warnings = [];
  const logger = { info() {}, error() {}, warn: (...parts) => warnings.push(parts.at(-1)) };
  const context = { ...serviceContext('ingest', settings), logger };
  const task = bridgeTask(context, { id: pipelineId, homePartitions: 1 }, source.topic, 0);
  const values = (topic) => log.read({ topic, partition: 0 }).map(({ value }) => String(value));
  return {
    log,
    clock,
    warnings,
    values,
    serials: () => values('ad-events').map((text) => JSON.parse(text).serial),
    /** Runs the task for as long as the work takes, and two minutes more. */
    async during(work, carry) {
      const stop = new AbortController();
      const running = runTask(
        task,
        { log: log.connect(carry), clock, logger, stillOwned: async () => true },
        stop.signal,
      );
      await work();
      await clock.advance(120_000);
      stop.abort();
      await clock.run(running);
    },
  };
}

test('whichever requests or answers are lost, each record is copied or dead-lettered once', async () => {
  const faults = fc.array(fc.constantFrom('none', 'none', 'none', 'request', 'answer'), {
    minLength: 20,
    maxLength: 40,
  });
  const property = fc.asyncProperty(faults, async (plan) => {
    const { log, clock, during, serials, values } = bridge();
    const left = [...plan];
    const carry = async (kind, request) => {
      const fault = kind === 'send' || kind === 'commit' ? left.shift() : 'none';
      const answer = fault === 'request' ? undefined : request();
      if (fault === 'request' || fault === 'answer') throw new Error(`The ${fault} was lost.`);
      return answer;
    };
    const all = Array.from({ length: 12 }, (_, serial) => serial);
    await during(async () => {
      for (const serial of all) {
        await log.append({ ...source, records: [click(serial), { value: `${serial}` }] });
        await clock.advance(2000);
      }
    }, carry);
    assert.deepEqual([serials(), values('ad-events-dead').map(Number)], [all, all]);
  });
  await fc.assert(property, { seed: 7, numRuns: 30 });
});

test('a path that no record holds is warned of, once', async () => {
  const { log, during, warnings } = bridge({ settings: { BRIDGE_MAP: 'event_id=serial,cost_micros=prise' } });
  for (const serial of [1, 2]) await during(() => log.append({ ...source, records: [click(serial)] }));
  assert.deepEqual(warnings, ['No record so far has prise, from which BRIDGE_MAP reads cost_micros.']);
});

test('a bridge goes on from the state that version 1 stored', async () => {
  const topic = 'bridge-state-tracking';
  const records = JSON.parse(readFileSync(new URL('../../fixtures/v1/ingest/topics.json', import.meta.url)))[topic];
  const { log, during, serials } = bridge({ pipelineId: JSON.parse(records[0].value).pipelineId });
  for (const record of records) {
    // Each was a transaction of its own, which keeps the offsets that the checkpoints name.
    const writer = await log.fence('fixture', 60_000);
    await writer.send([{ topic, partition: 0, records: [record] }]);
    await writer.commit();
  }
  await log.append({ ...source, records: [0, 1, 2].map(click) });
  await during(() => undefined);
  assert.deepEqual(serials(), [2]);
});
