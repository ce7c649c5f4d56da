import { timeAggregator, warmUpBroker, withLoaded } from './support/counting.ts';
import { FLINK, ratioOf, timePeer } from './support/peers.ts';
import { describeRun, medianRun } from './support/process.ts';
import { Workload } from './support/workload.ts';

const EVENTS = 20_000_000;
const ROUNDS = 3;

/** Four times the standard workload, where start-up counts for less, beside Flink. */
export async function measure({ scale }) {
  await warmUpBroker(scale);
  const events = Math.round(EVENTS * scale);
  const rounds = [];
  while (rounds.length < ROUNDS) {
    const workload = new Workload({ events });
    await withLoaded(workload, async (stack) =>
      rounds.push({ flink: await timePeer(stack, workload, FLINK), ...(await timeAggregator(stack, workload)) }),
    );
  }
  const speed = ratioOf(
    rounds.map(({ flink, wallS }) => flink.wallS / wallS),
    'as fast',
  );
  return [
    {
      measure: `${events / 1e6} million events, against ${FLINK[0]}`,
      result: describeRun(medianRun(rounds)),
      peer: describeRun(medianRun(rounds.map(({ flink }) => flink))),
      ratio: speed.text,
      target: '8 times',
      met: speed.median >= 8,
    },
  ];
}
