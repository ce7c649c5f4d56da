import { getCompileCacheDir } from 'node:module';
import { dirname } from 'node:path';
import { Worker } from 'node:worker_threads';
import { ownFile } from '../../shared/runtime/files.ts';
// Loaded before any thread starts, so that the threads' throttling reaches the metric.
import '../../shared/runtime/metrics/throttling.ts';
import type { Settings } from '../../shared/runtime/settings/schema.ts';
import type { TaskEvent } from '../../shared/task/environment.ts';
import type { AggregatorSetup } from './task.ts';

export interface ThreadData {
  settings: Settings;
  memoryLimitBytes: number;
  sharedMemory: SharedArrayBuffer;
}

/** What the main thread has learnt from Kafka. */
export type Terms = Pick<AggregatorSetup, 'pipeline' | 'withoutVerdicts'>;

export type ToThread =
  | { kind: 'assign'; terms: Terms; partitions: number[] }
  | { kind: 'owns'; partition: number; owned: boolean }
  | { kind: 'stop' };

export type FromThread =
  { kind: 'event'; partition: number; event: TaskEvent } | { kind: 'owns'; partition: number } | { kind: 'stopped' };

export interface ThreadHooks {
  owns(partition: number): Promise<boolean>;
  report(partition: number, event: TaskEvent): void;
  failed(error: Error): void;
}

interface Thread {
  worker: Worker;
  partitions: number[];
  stopped: PromiseWithResolvers<void>;
}

/** Threads that start before there is work for them, so that they load while the group is joined. */
const WARM_THREADS = 2;

/** Left alone, V8 doubles a busy thread's young generation up to 192 MB, which makes counting no faster. */
const YOUNG_GENERATION_MB = 12;

/** Spreads tasks over worker threads. A task stays on its thread, with its state, for as long as it is assigned. */
export class Threads {
  readonly #data: ThreadData;
  readonly #limit: number;
  readonly #hooks: ThreadHooks;
  readonly #threads: Thread[] = [];
  #stopping = false;

  constructor(data: ThreadData, limit: number, hooks: ThreadHooks) {
    this.#data = data;
    this.#limit = limit;
    this.#hooks = hooks;
    while (this.#threads.length < Math.min(limit, WARM_THREADS)) this.#spawn();
  }

  /** `sizes` has the number of records in each of the partitions. The largest are dealt out first. */
  assign(terms: Terms, sizes: Map<number, number>): void {
    if (this.#stopping) return;
    const partitions = [...sizes.keys()].sort((a, b) => sizes.get(b)! - sizes.get(a)!);
    for (const thread of this.#threads)
      thread.partitions = thread.partitions.filter((held) => partitions.includes(held));
    for (const partition of partitions) {
      if (!this.#threads.some((thread) => thread.partitions.includes(partition)))
        this.#leastBusy(sizes).partitions.push(partition);
    }
    for (const thread of this.#threads) send(thread, { kind: 'assign', terms, partitions: thread.partitions });
  }

  /** Resolves once every task has committed what it had. */
  async stop(): Promise<void> {
    this.#stopping = true;
    for (const thread of this.#threads) send(thread, { kind: 'stop' });
    await Promise.all(this.#threads.map(({ stopped }) => stopped.promise));
  }

  #leastBusy(sizes: Map<number, number>): Thread {
    const load = ({ partitions }: Thread) => partitions.reduce((sum, partition) => sum + sizes.get(partition)!, 0);
    const best = this.#threads.toSorted((a, b) => a.partitions.length - b.partitions.length || load(a) - load(b))[0]!;
    return best.partitions.length > 0 && this.#threads.length < this.#limit ? this.#spawn() : best;
  }

  #spawn(): Thread {
    // A thread does not inherit the compile cache, without which it takes three times as long to load.
    const cache = getCompileCacheDir();
    const worker = new Worker(ownFile('services/aggregator/worker.ts'), {
      workerData: this.#data,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
      env: { ...process.env, ...(cache !== undefined && { NODE_COMPILE_CACHE: dirname(cache) }) },
    });
    const thread: Thread = { worker, partitions: [], stopped: Promise.withResolvers() };
    worker.on('error', (error: Error) => {
      thread.stopped.resolve();
      this.#hooks.failed(error);
    });
    worker.on('message', (message: FromThread) => {
      if (message.kind === 'stopped') return thread.stopped.resolve();
      const { partition } = message;
      if (message.kind === 'event') return this.#hooks.report(partition, message.event);
      void this.#hooks.owns(partition).then((owned) => send(thread, { kind: 'owns', partition, owned }));
    });
    this.#threads.push(thread);
    return thread;
  }
}

function send({ worker }: Thread, message: ToThread): void {
  worker.postMessage(message);
}
