import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runMarket } from '../../support/budget/market.ts';

const MARKETS = {
  'traffic of five budgets': {},
  'traffic of fifty budgets': { demand: () => 50 },
  'traffic that barely fills the budget': { demand: () => 1.2 },
  'three instances that know nothing of each other': { instances: 3 },
  'checkpoints every 100 ms': { intervalMs: 100 },
  'an ad server that asks once a second and keeps the answer': { askEveryMs: 1000 },
  'a sudden forty times the traffic': { demand: (elapsedMs) => (elapsedMs < 40_000 ? 1 : 40) },
  'a sudden tenth of the traffic': { demand: (elapsedMs) => (elapsedMs < 15_000 ? 20 : 2) },
  'a pipeline that stands still for 30 s': { stalled: (elapsedMs) => elapsedMs > 15_000 && elapsedMs < 45_000 },
  'one partition that stands still for 30 s': {
    stalled: (elapsedMs, partition) => partition === 1 && elapsedMs > 15_000 && elapsedMs < 45_000,
  },
};

function assertDelivered({ delivered }) {
  assert.ok(delivered >= 0.98 && delivered <= 1.01, `delivered ${delivered} of the budget`);
}

for (const [name, market] of Object.entries(MARKETS)) {
  test(`asap spends the budget and no more, with ${name}`, () => {
    assertDelivered(runMarket({ ...market, pacing: 'asap' }));
  });

  test(`even keeps to its line, with ${name}`, () => {
    const result = runMarket({ ...market, pacing: 'even' });
    assertDelivered(result);
    assert.ok(result.offLine <= 0.05, `${result.offLine} of the budget off the line`);
  });
}

test('asap does not spread the budget', () => {
  assert.ok(runMarket({ pacing: 'asap' }).offLine > 0.7);
});

test("an advertiser's cap allows for spend in the pipeline too", () => {
  assertDelivered(runMarket({ pacing: 'asap', cappedBy: 'advertiser', instances: 2 }));
});
