import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { sleep } from '../../shared/runtime/time.ts';

export const EVENTS_PER_SECOND = 20_000;
const REQUEST_EVENTS = 1000;
const MAX_IN_FLIGHT = 20;

/**
 * Sends the workload at a steady rate for a while, and gives the rate that it reached. `send` gets each request's
 * records. The schedule does not wait for answers, so a slow system is not measured at a lower rate unnoticed.
 */
export async function sendSteadily(
  workload,
  durationMs,
  send,
  { eventsPerSecond = EVENTS_PER_SECOND, goOn = () => false } = {},
) {
  const startedMs = performance.now();
  const stepMs = (1000 * REQUEST_EVENTS) / eventsPerSecond;
  const inFlight = [];
  let requests = 0;
  for (; requests * stepMs < durationMs || goOn(); requests++) {
    await sleep(startedMs + requests * stepMs - performance.now());
    await inFlight[requests % MAX_IN_FLIGHT];
    const nowMs = Date.now();
    const sending = send(Array.from({ length: REQUEST_EVENTS }, () => workload.next(nowMs)));
    sending.catch(() => undefined);
    inFlight[requests % MAX_IN_FLIGHT] = sending;
  }
  await Promise.all(inFlight);
  return (requests * REQUEST_EVENTS * 1000) / Math.max(durationMs, performance.now() - startedMs);
}

/** A GET, or a POST of JSON Lines. The load shares the machine, and `fetch` takes several times the CPU. */
export async function ask(url, body) {
  const options = body && { method: 'POST', headers: { 'content-type': 'application/x-ndjson' } };
  const [response] = await once(request(url, options).end(body), 'response');
  const answer = await text(response);
  if (response.statusCode >= 300) throw new Error(`${url} answered ${response.statusCode}: ${answer}`);
  return JSON.parse(answer);
}

export async function post(ingestUrl, lines) {
  const answer = await ask(`${ingestUrl}/v1/events`, Buffer.from(lines.join('\n')));
  if (answer.accepted !== lines.length) throw new Error(`Ingest answered ${JSON.stringify(answer)}`);
}

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.ceil(values.length * share) - 1)];
}

export function describeDelays(delaysMs) {
  const seconds = (share) => (percentile(delaysMs, share) / 1000).toFixed(2);
  return `p99 ${seconds(0.99)} s, median ${seconds(0.5)} s`;
}

/** Throws unless ClickHouse and Postgres both hold what was sent, apart from the probes. */
export async function checkStores(stack, workload) {
  await stack.drain(300_000);
  const sums = 'sum(impressions) AS impressions, sum(clicks) AS clicks, sum(cost_micros) AS cost_micros';
  const found = {
    ClickHouse: await stack.clickhouse(`SELECT ${sums} FROM records WHERE ad_id LIKE 'ad-%'`),
    Postgres: await stack.postgres(`SELECT ${sums} FROM ledger WHERE ad_id LIKE 'ad-%'`),
  };
  for (const [store, [row]] of Object.entries(found)) {
    if (Object.entries(workload.totals).some(([field, total]) => Number(row[field]) !== total)) {
      throw new Error(`${store} holds ${Object.values(row)}, not ${Object.values(workload.totals)}.`);
    }
  }
}
