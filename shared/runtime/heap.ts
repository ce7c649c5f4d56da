import { flushCompileCache } from 'node:module';
import { totalmem } from 'node:os';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const MOST_GARBAGE_BYTES = 512 * 1024 * 1024;
const GARBAGE_SHARE = 1 / 8;
/** Few, since each has a compile cache of its own. */
const GROWTH_PERCENTS = [320, 160, 80, 40, 20];
const HEAP_ALONE_PERCENT = 40;
const ADJUST_EVERY_MS = 1000;

/** All that this process may use. */
export function machineBytes(): number {
  return Math.min(process.constrainedMemory() || Infinity, totalmem());
}

/**
 * By how much heap and buffers together may grow between two full collections. Undefined for a process that is too large
 * for such a limit: V8 holds it to twice the old generation's, and past that would collect without end.
 */
export function growthPercent(usedBytes: number, allowedBytes: number, heapLimitBytes: number): number | undefined {
  if (usedBytes > heapLimitBytes / 2) return undefined;
  const garbageBytes = Math.min(MOST_GARBAGE_BYTES, allowedBytes * GARBAGE_SHARE);
  return GROWTH_PERCENTS.find((percent) => (usedBytes * percent) / 100 <= garbageBytes);
}

function adjustLimits(): void {
  const { heap_size_limit, external_memory } = getHeapStatistics();
  // V8 also counts buffers that are swapped out, or were never touched.
  const percent = growthPercent(Math.max(process.memoryUsage.rss(), external_memory), machineBytes(), heap_size_limit);
  setFlagsFromString(`--${percent ? '' : 'no-'}external-memory-accounted-in-global-limit`);
  setFlagsFromString(`--heap-growing-percent=${percent ?? HEAP_ALONE_PERCENT}`);
}

let adjusting: NodeJS.Timeout | undefined;

/**
 * Our heaps are small and our work is in buffers, of which V8 allows at most 64 MB between two full collections. So while
 * the process is small, it gets more room. Call this once the code is loaded: the compile cache is keyed by the flags.
 */
export function collectLessOften(): void {
  flushCompileCache();
  adjustLimits();
  adjusting ??= setInterval(adjustLimits, ADJUST_EVERY_MS).unref();
}
