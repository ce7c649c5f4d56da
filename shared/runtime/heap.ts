import { flushCompileCache } from 'node:module';
import { totalmem } from 'node:os';
import { setFlagsFromString } from 'node:v8';

const MOST_GARBAGE_BYTES = 512 * 1024 * 1024;
const GARBAGE_SHARE = 1 / 8;
/** Few, since each has a compile cache of its own. */
const GROWTH_PERCENTS = [320, 160, 80, 40, 20, 10];
const ADJUST_EVERY_MS = 1000;

/** All that this process may use. */
export function machineBytes(): number {
  return Math.min(process.constrainedMemory() || Infinity, totalmem());
}

/** By how much a process of this size may grow between two full collections. */
export function growthPercent(usedBytes: number, allowedBytes: number): number {
  const garbageBytes = Math.min(MOST_GARBAGE_BYTES, allowedBytes * GARBAGE_SHARE);
  return GROWTH_PERCENTS.find((percent) => (usedBytes * percent) / 100 <= garbageBytes) ?? GROWTH_PERCENTS.at(-1)!;
}

/**
 * Our heaps are small and our work is in buffers, of which V8 would allow at most 64 MB between two full collections.
 * Here heap and buffers have one limit, which is generous while the process is small. Call this once the code is loaded:
 * the compile cache is keyed by the flags.
 */
export function collectLessOften(): void {
  flushCompileCache();
  setFlagsFromString('--external-memory-accounted-in-global-limit');
  const allowedBytes = machineBytes();
  const adjust = () =>
    setFlagsFromString(`--heap-growing-percent=${growthPercent(process.memoryUsage.rss(), allowedBytes)}`);
  adjust();
  setInterval(adjust, ADJUST_EVERY_MS).unref();
}
