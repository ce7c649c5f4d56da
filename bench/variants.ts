import { timeAggregator, withLoaded } from './support/counting.ts';
import { describeRun, medianRun } from './support/process.ts';
import { STANDARD, Workload } from './support/workload.ts';

const VARIANTS = [
  ['Fields in another order, with spaces and nested extras', { spelling: 'loose' }],
  ['lz4 input', {}, { 'compression.type': 'lz4' }],
  ['zstd input', {}, { 'compression.type': 'zstd' }],
  ['One ad with half the traffic', { topAdShare: 0.45 }],
  ['A million ads', { ads: 1_000_000 }],
  ['A sparse backfill: one event every 10 s, over 19 months', { eventsPerSecond: 0.1 }],
];

/** The standard workload with one thing changed, to show that the fast path is no special case. */
export async function measure({ scale }) {
  const time = (options, config?) => {
    const workload = new Workload({ events: Math.round(STANDARD.events * scale), ...options });
    return withLoaded(workload, (stack) => timeAggregator(stack, workload), config);
  };
  const [standards, runs] = [[await time({})], []];
  for (const [label, options, config] of VARIANTS) {
    runs.push({ label, ...(await time(options, config)) });
    if (runs.length % (VARIANTS.length / 2) === 0) standards.push(await time({}));
  }
  const standard = medianRun(standards);
  return runs.map((run) => ({
    measure: `${run.label}; ${run.buckets.toLocaleString('en')} records`,
    result: describeRun(run),
    peer: `standard: ${standard.wallS.toFixed(1)} s (CPU ${standard.cpuS.toFixed(1)} s)`,
    ratio: `${(run.wallS / standard.wallS).toFixed(1)} times as long, ${(run.cpuS / standard.cpuS).toFixed(1)} times the CPU`,
  }));
}
