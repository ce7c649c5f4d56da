import { withLoaded } from './counting.ts';
import { FLINK, ratioOf, timePeer } from './peers.ts';
import { describeRun, medianRun } from './process.ts';
import { Workload } from './workload.ts';

/** In each round Flink and then `time` get the same new pipeline. Gives our median run, and the columns beside it. */
export async function besideFlink({ events, roundCount, times }, time) {
  const rounds = [];
  while (rounds.length < roundCount) {
    const workload = new Workload({ events });
    await withLoaded(workload, async (stack) =>
      rounds.push({ flink: await timePeer(stack, workload, FLINK), ...(await time(stack, workload)) }),
    );
  }
  const speed = ratioOf(
    rounds.map(({ flink, wallS }) => flink.wallS / wallS),
    'as fast',
  );
  const peer = describeRun(medianRun(rounds.map(({ flink }) => flink)));
  return { run: medianRun(rounds), peer, ratio: speed.text, target: `${times} times`, met: speed.median >= times };
}
