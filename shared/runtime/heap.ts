import { flushCompileCache } from 'node:module';
import { setFlagsFromString } from 'node:v8';

/**
 * V8 counts new buffers against the growth that it allows a heap between two full collections. Our heaps are small and
 * our work is in buffers, so left alone every 10 MB of them would cost one. Call this once the code is loaded: the
 * compile cache is keyed by the flags.
 */
export function collectLessOften(): void {
  flushCompileCache();
  setFlagsFromString('--heap-growing-percent=200');
}
