import { timeAggregator, warmUpBroker } from './support/counting.ts';
import { FLINK } from './support/peers.ts';
import { describeRun } from './support/process.ts';
import { besideFlink } from './support/rounds.ts';

const EVENTS = 20_000_000;

/** Four times the standard workload, where start-up counts for less, beside Flink. */
export async function measure({ scale }) {
  await warmUpBroker(scale);
  const events = Math.round(EVENTS * scale);
  const { run, ...columns } = await besideFlink({ events, roundCount: 3, times: 8 }, timeAggregator);
  return [{ measure: `${events / 1e6} million events, against ${FLINK[0]}`, result: describeRun(run), ...columns }];
}
