import { timeAggregator, warmUpBroker, withLoaded } from './support/counting.ts';
import { FLINK, ratioOf, timePeer } from './support/peers.ts';
import { describeRun } from './support/process.ts';
import { Workload } from './support/workload.ts';

const EVENTS = 20_000_000;

/** Four times the standard workload, where start-up counts for less: one round beside Flink. */
export async function measure({ scale }) {
  await warmUpBroker(scale);
  const workload = new Workload({ events: Math.round(EVENTS * scale) });
  return withLoaded(workload, async (stack) => {
    const flink = await timePeer(stack, workload, FLINK);
    const ours = await timeAggregator(stack, workload);
    const speed = ratioOf([flink.wallS / ours.wallS], 'as fast');
    return [
      {
        measure: `${workload.options.events / 1e6} million events, against ${FLINK[0]}`,
        result: describeRun(ours),
        peer: describeRun(flink),
        ratio: speed.text,
        target: '8 times',
        met: speed.median >= 8,
      },
    ];
  });
}
