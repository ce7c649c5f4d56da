import { join } from 'node:path';
import { ROUND_EVENTS, startTask } from './support/core-task.ts';
import { timeProcess } from './support/process.ts';

const IDS = 50_000_000;

/** One task fills to 50 million ids, then runs on while as many expire as arrive. Others fill to a tenth, in turn with it. */
export async function measure({ scale }) {
  const rounds = Math.ceil((IDS * scale) / 0.98 / ROUND_EVENTS / 10) * 10;
  const filling = [process.execPath, '--expose-gc', join(import.meta.dirname, 'support/fill-only.ts'), String(rounds)];
  const bytesPerId = Number((await timeProcess(filling)).output);
  const large = startTask(rounds);

  /** Gives nanoseconds for each event, in the large task and in the small ones. */
  const race = (length) => {
    let [largeMs, smallMs, small] = [0, 0, undefined];
    for (let round = 0; round < length; round++) {
      if (round % (rounds / 10) === 0) small = startTask(rounds);
      largeMs += large.countRound();
      smallMs += small.countRound();
    }
    return [largeMs, smallMs].map((totalMs) => (totalMs * 1e6) / (length * ROUND_EVENTS));
  };

  large.countRound();
  large.longestMs = 0;
  const growing = race(rounds - 1);
  const ids = large.gate.counters.counted;
  const tableBytesPerId = large.gate.seen.table.bytes / ids;
  const expiring = race(rounds);
  const steadyBytesPerId = large.gate.seen.table.bytes / ids;
  const { longestMs } = large;

  const millions = (share) => `${((ids * share) / 1e6).toFixed(0)} million`;
  const timeRow = (label, [ns, smallNs]) => ({
    measure: `Time for each event, ${label}`,
    result: `${ns.toFixed(0)} ns`,
    peer: `${smallNs.toFixed(0)} ns up to ${millions(0.1)}`,
    ratio: `${(ns / smallNs).toFixed(2)} times`,
    target: '1.3 times',
    met: ns / smallNs <= 1.3,
  });
  return [
    {
      measure: `Memory for each id at ${millions(1)} ids`,
      result: `${bytesPerId.toFixed(1)} bytes resident, ${tableBytesPerId.toFixed(1)} in the table`,
      target: '28 bytes',
      met: bytesPerId <= 28,
    },
    {
      measure: 'The same while as many expire as arrive',
      result: `${steadyBytesPerId.toFixed(1)} bytes in the table`,
      target: '28 bytes',
      met: steadyBytesPerId <= 28,
    },
    timeRow(`on the way to ${millions(1)} ids`, growing),
    timeRow(`at ${millions(1)} ids, with expiry`, expiring),
    {
      measure: 'Longest pause while tables grow or expire',
      result: `${longestMs.toFixed(0)} ms`,
      target: '100 ms',
      met: longestMs <= 100,
    },
  ];
}
