import { Eligibility } from '../../../services/budget/serving/eligibility.ts';
import { loadSettings } from '../../../shared/runtime/settings/load.ts';
import { seeded } from '../../chaos/random.ts';
import { account, progressAt, views } from './accounts.ts';

const STEP_MS = 20;
const PARTITIONS = 4;
const START_MS = Date.UTC(2024, 4, 1, 12);
export const FLIGHT_MS = 120_000;
const BUDGET_MICROS = 1e9;

/**
 * A two-minute flight on a virtual clock. An ad server asks in turn of several instances, and its spend reaches them
 * through partitions that checkpoint out of step. `demand(elapsedMs)` is traffic in budgets for each flight;
 * `stalled(elapsedMs, partition)` holds a partition's checkpoints back. Events follow their answers by `delayMs()`, and
 * their sender flushes every `flushMs`. With `clickMicros`, spend comes in random clicks of that price. At `restartAtMs`
 * the instances are replaced by new ones. `asksEach(elapsedMs)` is how often the ad server asks for each chance.
 */
export function runMarket({
  pacing,
  instances = 1,
  demand = () => 5,
  stalled = () => false,
  intervalMs = 1000,
  askEveryMs = STEP_MS,
  cappedBy = 'campaign',
  delayMs = () => 0,
  flushMs = STEP_MS,
  clickMicros = 0,
  asksEach = () => 1,
  restartAtMs = Infinity,
  runMs = FLIGHT_MS,
  seed = 1,
}) {
  const settings = loadSettings({ ADTALLY_CHECKPOINT_INTERVAL: `${intervalMs}ms` });
  const startServers = () => Array.from({ length: instances }, () => new Eligibility(settings));
  let servers = startServers();
  const random = seeded(seed, 'market').fraction;
  const dueMicros = new Map();
  const cap = { lifetime_budget_micros: BigInt(BUDGET_MICROS) };
  const flight = { pacing, starts_at: new Date(START_MS), ends_at: new Date(START_MS + runMs), advertiser_id: 'v' };
  const unreported = new Array(PARTITIONS).fill(0);
  const logTimesMs = new Array(PARTITIONS).fill(START_MS - 100);
  let [spentMicros, seenMicros, probability, furthest] = [0, 0, 0, 0];

  const tell = () => {
    const spend = Math.round(seenMicros);
    const accounts = [
      account({ ...flight, spend, ...(cappedBy === 'campaign' && cap) }),
      account({ scope: 'advertiser', id: 'v', spend, ...(cappedBy === 'advertiser' && cap) }),
    ];
    for (const server of servers)
      server.update({
        accounts: views(accounts),
        ads: [{ id: 'A', campaign_id: 'c' }],
        progress: progressAt(logTimesMs),
      });
  };
  tell();
  for (let step = 0, asks = 0; step * STEP_MS < runMs; step++) {
    const elapsedMs = step * STEP_MS;
    const nowMs = START_MS + elapsedMs;
    if (elapsedMs === restartAtMs) {
      servers = startServers();
      tell();
    }
    if (elapsedMs % askEveryMs === 0) {
      // An ad server that asks for each chance asks more when there is more traffic.
      const adIds = new Array(askEveryMs === STEP_MS ? Math.ceil(demand(elapsedMs)) * asksEach(elapsedMs) : 1).fill(
        'A',
      );
      if (adIds.length > 0)
        probability = JSON.parse(servers[asks++ % instances].answer(adIds, nowMs)).ads[0].probability;
    }
    const meanMicros = (probability * demand(elapsedMs) * BUDGET_MICROS * STEP_MS) / FLIGHT_MS;
    const costMicros = clickMicros ? Math.floor(meanMicros / clickMicros + random()) * clickMicros : meanMicros;
    spentMicros += costMicros;
    const sentMs = Math.ceil((elapsedMs + delayMs(random)) / flushMs) * flushMs;
    dueMicros.set(sentMs, (dueMicros.get(sentMs) ?? 0) + costMicros);
    for (let partition = 0; partition < PARTITIONS; partition++) {
      unreported[partition] += (dueMicros.get(elapsedMs) ?? 0) / PARTITIONS;
      if ((elapsedMs + partition * 140) % intervalMs !== 0 || stalled(elapsedMs, partition)) continue;
      seenMicros += unreported[partition];
      unreported[partition] = 0;
      logTimesMs[partition] = nowMs;
      tell();
    }
    furthest = Math.max(furthest, Math.abs(spentMicros / BUDGET_MICROS - elapsedMs / runMs));
  }
  return { delivered: spentMicros / BUDGET_MICROS, offLine: furthest };
}
