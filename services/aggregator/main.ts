import { availableParallelism } from 'node:os';
import { aggregatorGroup } from '../../shared/counting/checkpoint.ts';
import { memoryLimitOf } from '../../shared/counting/memory.ts';
import { HaltError, messageOf } from '../../shared/runtime/errors.ts';
import type { Cluster } from '../../shared/kafka/cluster.ts';
import { collectLessOften } from '../../shared/runtime/heap.ts';
import type { RunService, ServiceContext } from '../../shared/runtime/service.ts';
import { sleep } from '../../shared/runtime/time.ts';
import { topicNames } from '../../shared/contracts/topics.ts';
import { Threads } from './threads.ts';

const GROW_RETRY_MS = 1000;
const SIZE_LIMIT_MS = 250;

/** The main thread joins the group and serves HTTP. Worker threads count, each on connections of its own. */
export const run: RunService = async (context) => {
  const { settings, logger, signal } = context;
  const ended = Promise.withResolvers<void>();
  ended.promise.catch(() => undefined);
  signal.addEventListener('abort', () => ended.resolve());

  const memoryLimitBytes = memoryLimitOf(settings);
  const threads = new Threads(
    { settings, memoryLimitBytes, sharedMemory: new SharedArrayBuffer(8) },
    settings.aggregatorThreads ?? availableParallelism(),
    {
      owns: (partition) => membership.owns({ topic, partition }),
      report: (partition, event) => {
        monitor.report(partition, event);
        // No task could run under this setting, so the process is refused rather than left waiting.
        if (event.kind === 'halted' && event.halt.code === 'transaction_timeout_refused') {
          ended.reject(new HaltError(event.halt.code, event.halt.message));
        }
      },
      failed: ended.reject,
    },
  );

  // Loaded only now, so that the threads load their code meanwhile.
  const { openCluster } = await import('../../shared/kafka/cluster.ts');
  const { openPipeline } = await import('../../shared/contracts/pipeline.ts');
  const { Monitor } = await import('./monitor.ts');
  const monitor = new Monitor(memoryLimitBytes);
  const cluster = openCluster(settings, logger);
  serve(context, () => monitor.obstacle()).catch(ended.reject);

  const pipeline = await Promise.race([openPipeline(cluster, settings, signal), ended.promise]);
  if (!pipeline) return;
  const { mayWriteVerdicts } = await import('./verdict-rights.ts');
  let withoutVerdicts = !(await mayWriteVerdicts(cluster, context));
  const topic = topicNames(settings.topicPrefix).events;
  let assigning = Promise.resolve();
  const membership = cluster.joinGroup({
    groupId: aggregatorGroup(settings.topicPrefix),
    topics: [topic],
    onAssigned: (assigned) => {
      const partitions = assigned.map(({ partition }) => partition);
      logger.info({ partitions }, 'Assigned.');
      monitor.assigned(partitions);
      assigning = assigning.then(async () => {
        if (partitions.some((partition) => partition >= pipeline.homePartitions)) {
          await growTopics(cluster, context);
          withoutVerdicts ||= !(await mayWriteVerdicts(cluster, context));
        }
        threads.assign({ pipeline, withoutVerdicts }, await sizesOf(cluster, topic, partitions));
        collectLessOften();
      });
    },
  });

  import('./topic-watch.ts').then(({ watchTopics }) => watchTopics(cluster, context)).catch(ended.reject);

  try {
    await ended.promise;
  } finally {
    await threads.stop();
    await membership.leave();
    await cluster.close();
  }
};

async function serve(context: ServiceContext, ready: () => string | undefined): Promise<void> {
  const { createServer, listen } = await import('../../shared/runtime/http/server.ts');
  await listen(createServer(context, { ready }), context);
}

/** They only help to even out the threads, so one that is not known at once counts as 0. */
async function sizesOf(cluster: Cluster, topic: string, partitions: number[]): Promise<Map<number, number>> {
  const sizes = new Map(partitions.map((partition) => [partition, 0]));
  const asked = partitions.map(async (partition) => {
    const { startOffset, endOffset } = await cluster.bounds({ topic, partition });
    sizes.set(partition, endOffset - startOffset);
  });
  await Promise.race([Promise.allSettled(asked), sleep(SIZE_LIMIT_MS)]);
  return sizes;
}

/** A partition that was added to `ad-events` needs partitions of the state and output topics before its task can run. */
async function growTopics(cluster: Cluster, { settings, logger, signal }: ServiceContext): Promise<void> {
  const { followInputPartitions } = await import('../../shared/contracts/pipeline.ts');
  while (!signal.aborted) {
    try {
      await followInputPartitions(cluster, settings);
      return;
    } catch (error) {
      logger.warn(`Partitions could not be added to our topics: ${messageOf(error)}`);
      await sleep(GROW_RETRY_MS, signal);
    }
  }
}
