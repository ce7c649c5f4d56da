import assert from 'node:assert/strict';
import { Pool } from 'undici';
import { eventually, startStack } from '../testing/index.ts';
import { launch, usageOf } from './support/process.ts';
import { percentile } from './support/traffic.ts';
import { Workload } from './support/workload.ts';

const BATCH_EVENTS = 1000;
const DISTINCT_BODIES = 50;
const REQUESTS_PER_ROUND = 2000;
const CONNECTIONS = 32;
/** After one that warms both sides up. */
const ROUNDS = 3;

/** Arrays of 1,000 standard events, to ingest and to a route that only parses them, turn and turn about. */
export async function measure({ scale }) {
  const requests = Math.max(2 * CONNECTIONS, Math.round(REQUESTS_PER_ROUND * scale));
  const workload = new Workload();
  const bodies = Array.from({ length: DISTINCT_BODIES }, () =>
    Buffer.from(`[${Array.from({ length: BATCH_EVENTS }, () => workload.next(Date.now()).value).join()}]`),
  );

  await using stack = await startStack({ services: [] });
  const ingest = await stack.start('ingest');
  const baseline = launch([process.execPath, `${import.meta.dirname}/support/parse-only.ts`]);
  const [ours, theirs] = [[], []];
  try {
    const url = await eventually(() => new URL(baseline.output.trim()).origin);
    for (let round = 0; round <= ROUNDS; round++) {
      theirs.push(await load({ url, pid: baseline.pid }, bodies, requests));
      ours.push(await load(ingest, bodies, requests));
    }
  } finally {
    await baseline.stop();
  }
  const stored = (await stack.bounds(stack.topics.events)).reduce((sum, { endOffset }) => sum + endOffset, 0);
  assert.equal(stored, (ROUNDS + 1) * requests * BATCH_EVENTS, 'Kafka must hold every event that was acknowledged');

  const compare = (figure, unit) => {
    const [result, peer] = [ours, theirs].map((runs) =>
      percentile(
        runs.slice(1).map((run) => run[figure]),
        0.5,
      ),
    );
    const show = (rate) => `${(Math.round(rate / 1000) * 1000).toLocaleString('en')} ${unit}`;
    const ratio = result / peer;
    return { result: show(result), peer: `JSON.parse only: ${show(peer)}`, ratio: ratio.toFixed(2), met: ratio >= 0.4 };
  };
  return [
    {
      measure: 'Ingest of 1,000-event batches into Kafka',
      ...compare('perSecond', 'events/s'),
      target: '0.4, aim 0.8',
    },
    { measure: "The same, by the server's own CPU time", ...compare('perCpuSecond', 'events/CPU s'), target: '' },
  ];
}

async function load({ url, pid }, bodies, requests) {
  const pool = new Pool(url, { connections: CONNECTIONS });
  const headers = { 'content-type': 'application/json' };
  let sent = 0;
  const caller = async () => {
    while (sent < requests) {
      const body = bodies[sent++ % bodies.length];
      const response = await pool.request({ method: 'POST', path: '/v1/events', headers, body });
      assert.equal(await response.body.text(), `{"accepted":${BATCH_EVENTS},"rejected":[]}`);
    }
  };
  const [startedMs, { cpuS }] = [performance.now(), usageOf(pid)];
  try {
    await Promise.all(Array.from({ length: CONNECTIONS }, caller));
    const events = requests * BATCH_EVENTS;
    return {
      perSecond: (1000 * events) / (performance.now() - startedMs),
      perCpuSecond: events / (usageOf(pid).cpuS - cpuS),
    };
  } finally {
    await pool.destroy();
  }
}
