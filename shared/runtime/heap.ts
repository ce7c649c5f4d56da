import { flushCompileCache } from 'node:module';
import { setFlagsFromString } from 'node:v8';
import type { ServiceName } from './service.ts';

/**
 * V8 counts new buffers against the growth that it allows a heap between two full collections. Our heaps are small and
 * our work is in buffers, so left alone every 10 MB of them would cost one. Call this once the code is loaded: the
 * compile cache is keyed by the flags.
 *
 * Every 64 MB still does, and for budget, whose heap holds every campaign, that is a long pause every few seconds. So its
 * limit is a share of heap and buffers together. That would not do for a service with gigabytes of ids.
 */
export function collectLessOften(service: ServiceName): void {
  flushCompileCache();
  if (service === 'budget') setFlagsFromString('--external-memory-accounted-in-global-limit');
  setFlagsFromString(`--heap-growing-percent=${service === 'budget' ? 40 : 200}`);
}
