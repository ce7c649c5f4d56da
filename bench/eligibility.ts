import { join } from 'node:path';
import autocannon from 'autocannon';
import { eventually, startStack } from '../testing/index.ts';
import { launch, usageOf } from './support/process.ts';
import { percentile } from './support/traffic.ts';

const CAMPAIGNS = 200;
const ADS_IN_CAMPAIGN = 50;
const ADS_ASKED = 20;
const BODIES = 100;
const ROUNDS = 5;
const ROUND_S = 6;

/** Each body asks for ads of 20 different campaigns. Every tenth campaign is paused. */
function bodyOf(index) {
  const ad_ids = Array.from(
    { length: ADS_ASKED },
    (_, at) => `ad-${(index * 7 + at * 9) % CAMPAIGNS}-${index % ADS_IN_CAMPAIGN}`,
  );
  return { ad_ids };
}

async function createCampaigns(stack) {
  for (let index = 0; index < CAMPAIGNS; index++) {
    await stack.request('budget', 'PUT', `/v1/advertisers/${index % 20}`, { daily_budget_micros: 1e12 });
    await stack.request('budget', 'PUT', `/v1/campaigns/${index}`, {
      advertiser_id: index % 20,
      ad_ids: Array.from({ length: ADS_IN_CAMPAIGN }, (_, ad) => `ad-${index}-${ad}`),
      daily_budget_micros: 1e9,
      lifetime_budget_micros: 1e11,
      pacing: index % 2 ? 'even' : 'asap',
      paused: index % 10 === 0,
    });
  }
}

async function checkAnswers(stack) {
  for (let index = 0; index < BODIES; index++) {
    const { ads } = await stack.request('budget', 'POST', '/v1/eligibility', bodyOf(index));
    const right = bodyOf(index).ad_ids.every(
      (id, at) => ads[at].ad_id === id && ads[at].serve === (id.split('-')[1] % 10 !== 0),
    );
    if (!right) throw new Error(`A wrong answer: ${JSON.stringify(ads)}`);
  }
}

async function load({ url, pid }, seconds) {
  const requests = Array.from({ length: BODIES }, (_, index) => ({
    method: 'POST',
    path: '/v1/eligibility',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(bodyOf(index)),
  }));
  const cpuBeforeS = usageOf(pid).cpuS;
  const result = await autocannon({ url, requests, connections: 16, duration: seconds });
  if (result.non2xx + result.errors > 0) throw new Error(`${result.non2xx + result.errors} requests to ${url} failed.`);
  return { rate: result['2xx'] / result.duration, cpuUs: ((usageOf(pid).cpuS - cpuBeforeS) * 1e6) / result['2xx'] };
}

/** Both servers get the same requests, in alternating rounds. The load generator shares the machine, so CPU is given too. */
export async function measure({ scale }) {
  await using stack = await startStack({ services: ['aggregator', 'budget'] });
  await createCampaigns(stack);
  const baseline = launch([process.execPath, join(import.meta.dirname, 'support/empty-route.ts')]);
  try {
    const url = await eventually(() => /http:\S+/.exec(baseline.output)[0]);
    const servers = [stack.processes('budget')[0], { url, pid: baseline.pid }];
    const runs = [[], []];
    for (let round = 0; round <= ROUNDS; round++) {
      for (const [index, server] of servers.entries()) runs[index].push(await load(server, Math.ceil(ROUND_S * scale)));
    }
    await checkAnswers(stack);
    // The first round is the warm-up.
    const medians = (field) =>
      runs.map((each) =>
        percentile(
          each.slice(1).map((run) => run[field]),
          0.5,
        ),
      );
    const [[rate, emptyRate], [cpuUs, emptyCpuUs]] = [medians('rate'), medians('cpuUs')];
    return [
      {
        measure: `Eligibility for ${ADS_ASKED} ads, requests a second`,
        result: Math.round(rate).toLocaleString('en'),
        peer: `${Math.round(emptyRate).toLocaleString('en')} for an empty Fastify route`,
        ratio: (rate / emptyRate).toFixed(2),
        target: 'at least 0.5',
        met: rate / emptyRate >= 0.5,
      },
      {
        measure: "The same, the server's CPU for each request",
        result: `${cpuUs.toFixed(0)} µs`,
        peer: `${emptyCpuUs.toFixed(0)} µs`,
        ratio: (cpuUs / emptyCpuUs).toFixed(2),
      },
    ];
  } finally {
    await baseline.stop();
  }
}
