import { setMaxListeners } from 'node:events';
import { HaltError } from '../../runtime/errors.ts';
import { Outage } from '../../kafka/outage.ts';
import { metric } from '../../runtime/metrics/registry.ts';
import type { Pipeline } from '../../contracts/pipeline.ts';
import type { FeedBatch, RecordStore } from '../../contracts/record/store.ts';
import type { ServiceContext } from '../../runtime/service.ts';
import { sleep } from '../../runtime/time.ts';
import { Applier, StoreWentBackError } from './applier.ts';
import { claimRegion } from './follower.ts';
import type { Handover } from './handover.ts';
import type { BatchQueue } from './queue.ts';
import { RegionReader } from './region-reader.ts';
import { awaitRegion, openRegions, type Region } from './regions.ts';

export interface FeedOptions {
  /** The least time between two writes to the store, unless it is behind. Longer means fewer and larger writes. */
  minIntervalMs?: number;
  /** For a store that gains by having batches wait longer than it takes to write them. */
  newQueue?(): BatchQueue;
  /** For a process that reads some of the same partitions for another purpose. */
  handover?: Handover;
}

const DEFAULT_INTERVAL_MS = 20;
const REMOTE_RETRY_MS = 5000;

/** Keeps a store filled from both record topics of every region, until the signal. Rejects on a halt. */
export async function runFeed(context: ServiceContext, store: RecordStore, options: FeedOptions = {}): Promise<void> {
  while (!context.signal.aborted) {
    try {
      await feedFromPositions(context, store, options);
    } catch (error) {
      if (!(error instanceof StoreWentBackError)) throw error;
      context.logger.warn(`${error.message} Reading on from where it is now.`);
    }
  }
}

async function feedFromPositions(context: ServiceContext, store: RecordStore, options: FeedOptions): Promise<void> {
  const { name: service, settings, logger } = context;
  const { topicPrefix } = settings;
  const regions = openRegions(settings, logger);
  const failure = new AbortController();
  const signal = AbortSignal.any([context.signal, failure.signal]);
  setMaxListeners(0, signal);
  const fail = (error: unknown) => void (signal.aborted || failure.abort(error));
  const readers = new Map<string, RegionReader>();
  const pipelineIds = new Map<string, string>();
  const onApplied = (batches: FeedBatch[]) => {
    for (const batch of batches) {
      count(batch);
      readers.get(batch.source.cluster)?.applied(batch);
    }
  };
  const { minIntervalMs = DEFAULT_INTERVAL_MS, handover } = options;
  const applier = new Applier(store, logger, {
    minIntervalMs,
    queue: options.newQueue?.(),
    signal,
    onApplied,
    onFailed: fail,
  });

  // Each region starts when it can, so one that is down holds back no other.
  const start = async (region: Region) => {
    const { name, remote, cluster: log } = region;
    metric('adtally_feed_region_up').set({ region: name }, 0);
    for (const stream of ['closed', 'live'])
      metric('adtally_feed_unreadable_records_total').inc({ region: name, stream }, 0);
    claimRegion(pipelineIds, name, (await reach(region, { ...context, signal })).id, 'the cluster of that name');
    signal.throwIfAborted();
    // In another region's cluster the plain name belongs to that region's own service.
    const groupId = `${topicPrefix}${service}${remote ? `-for-${settings.region}` : ''}`;
    readers.set(
      name,
      new RegionReader(name, groupId, { service, log, topicPrefix, applier, pipelineIds, logger, handover }, fail),
    );
  };
  const ended = new Promise((resolve) => signal.addEventListener('abort', resolve));
  for (const region of regions) start(region).catch(fail);

  await ended;
  await Promise.all([applier.settled(), ...[...readers.values()].map((reader) => reader.stop())]);
  await Promise.all(regions.map(({ cluster }) => cluster.close()));
  failure.signal.throwIfAborted();
}

/** Another region that refuses our login or certificate is treated as one that is down. */
async function reach(region: Region, { settings, logger, signal }: ServiceContext): Promise<Pipeline> {
  const outage = new Outage(logger, `The region "${region.name}"`);
  for (;;) {
    try {
      return await awaitRegion(region, settings, signal);
    } catch (error) {
      if (!region.remote || error instanceof HaltError || signal.aborted) throw error;
      outage.note(error, 'error');
      await sleep(REMOTE_RETRY_MS, signal);
    }
  }
}

function count({ source, records, unreadable }: FeedBatch): void {
  const labels = { region: source.cluster, stream: source.stream };
  metric('adtally_feed_records_total').inc(labels, records.length);
  metric('adtally_feed_unreadable_records_total').inc(labels, unreadable.length);
}
