import { HaltError } from '../runtime/errors.ts';
import { machineBytes } from '../runtime/heap.ts';
import type { Settings } from '../runtime/settings/schema.ts';

const DEFAULT_MEMORY_SHARE = 0.7;

export function memoryLimitOf({ stateMemoryLimitBytes }: Settings): number {
  return stateMemoryLimitBytes ?? Math.floor(machineBytes() * DEFAULT_MEMORY_SHARE);
}

/** The memory that the tasks of one process may hold together, across its threads. */
export class MemoryBudget {
  readonly #limitBytes: number;
  readonly #total: BigInt64Array;

  constructor(limitBytes: number, shared = new SharedArrayBuffer(8)) {
    this.#limitBytes = limitBytes;
    this.#total = new BigInt64Array(shared);
  }

  get spareBytes(): number {
    return Math.max(0, this.#limitBytes - Number(Atomics.load(this.#total, 0)));
  }

  /** One task's share. Setting it above zero throws while the total is past the limit. */
  share(): (bytes: number) => void {
    let held = 0;
    return (bytes) => {
      const total = Number(Atomics.add(this.#total, 0, BigInt(bytes - held))) + bytes - held;
      held = bytes;
      if (bytes === 0 || total <= this.#limitBytes) return;
      throw new HaltError(
        'memory_limit',
        `Remembered ids and open buckets take ${megabytes(total)} MB, and ADTALLY_STATE_MEMORY_LIMIT allows ` +
          `${megabytes(this.#limitBytes)} MB. Forgetting ids early would count repeats, so this partition has stopped. ` +
          'Raise the limit, or start more processes of this service.',
      );
    };
  }
}

function megabytes(bytes: number): string {
  return (bytes / 2 ** 20).toFixed(1);
}
