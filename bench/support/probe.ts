import { sleep } from '../../shared/runtime/time.ts';
import { ask, post, sendSteadily } from './traffic.ts';

export const PROBE_ADS = ['probe-a', 'probe-b', 'probe-c', 'probe-d'];
const WARM_UP_MS = 10_000;
const POLL_MS = 25;
const PATIENCE_MS = 300_000;

/**
 * Sends the workload, with one click for a probe ad in every request. Its delay runs from the 202 until the budget API
 * shows it. `during` starts after the warm-up, and the traffic goes on until it has ended too.
 */
export async function probe(stack, workload, { durationMs, eventsPerSecond, during = async () => {} }) {
  const probes = PROBE_ADS.map((adId) => ({ adId, sent: 0, acceptedAtMs: [], seen: 0 }));
  const measureFromMs = performance.now() + WARM_UP_MS;
  const delaysMs = [];
  let [requests, giveUpAtMs, busy] = [0, Infinity, true];
  const watch = async (ad) => {
    while (giveUpAtMs === Infinity || ad.seen < ad.sent) {
      if (performance.now() > giveUpAtMs) throw new Error(`The budget shows ${ad.seen} of ${ad.sent} probes.`);
      const url = `${stack.urls.budget}/v1/ads/${ad.adId}/spend`;
      const { clicks } = ad.seen < ad.acceptedAtMs.length ? await ask(url) : { clicks: 0 };
      for (; ad.seen < Math.min(clicks, ad.acceptedAtMs.length); ad.seen++) {
        if (ad.acceptedAtMs[ad.seen] > measureFromMs) delaysMs.push(performance.now() - ad.acceptedAtMs[ad.seen]);
      }
      await sleep(POLL_MS);
    }
  };
  const send = async (records) => {
    const ad = probes[requests++ % probes.length];
    const click = JSON.stringify({ event_id: ad.sent++, type: 'click', ad_id: ad.adId, cost_micros: 1 });
    await post(stack.urls.ingest, [...records.map(({ value }) => value), click]);
    ad.acceptedAtMs.push(performance.now());
  };
  const [rate] = await Promise.all([
    sendSteadily(workload, WARM_UP_MS + durationMs, send, { eventsPerSecond, goOn: () => busy }).finally(
      () => (giveUpAtMs = performance.now() + PATIENCE_MS),
    ),
    sleep(WARM_UP_MS)
      .then(during)
      .finally(() => (busy = false)),
    ...probes.map(watch),
  ]);
  return { delaysMs, rate };
}
