import { flushCompileCache } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
import { openCluster } from '../../shared/kafka/cluster.ts';
import { createLogger } from '../../shared/runtime/logger.ts';
import { TaskSet } from '../../shared/task/task-set.ts';
import { runTask } from '../../shared/task/task.ts';
import { systemClock } from '../../shared/runtime/time.ts';
import { MemoryBudget } from '../../shared/counting/memory.ts';
import { aggregatorTask, type AggregatorSetup } from './task.ts';
import type { FromThread, ThreadData, ToThread } from './threads.ts';

flushCompileCache();

const { settings, memoryLimitBytes, sharedMemory } = workerData as ThreadData;
const port = parentPort!;
const post = (message: FromThread) => port.postMessage(message);

const logger = createLogger('aggregator', settings.logLevel);
const cluster = openCluster(settings, logger);
const memory = new MemoryBudget(memoryLimitBytes, sharedMemory);
const askingOwnership = new Map<number, (owned: boolean) => void>();
let setup: AggregatorSetup;

const tasks = new TaskSet<number>((partition, signal) =>
  runTask(
    aggregatorTask(setup, partition),
    {
      log: cluster,
      clock: systemClock,
      logger: logger.child({ partition }),
      stillOwned: () =>
        new Promise((resolve) => {
          askingOwnership.set(partition, resolve);
          post({ kind: 'owns', partition });
        }),
      report: (event) => post({ kind: 'event', partition, event }),
    },
    signal,
  ),
);

port.on('message', (message: ToThread) => {
  if (message.kind === 'assign') {
    setup = { settings, ...message.terms, clock: systemClock, memory };
    tasks.assign(message.partitions);
  } else if (message.kind === 'owns') {
    askingOwnership.get(message.partition)?.(message.owned);
  } else {
    void tasks.stop().then(() => post({ kind: 'stopped' }));
  }
});
