import { runFeed } from '../../shared/stores/feed/feed.ts';
import { Handover } from '../../shared/stores/feed/handover.ts';
import { listen } from '../../shared/runtime/http/server.ts';
import { openCluster } from '../../shared/kafka/cluster.ts';
import { openPipeline } from '../../shared/contracts/pipeline.ts';
import type { Pool } from '../../shared/stores/postgres.ts';
import type { RunService, ServiceContext } from '../../shared/runtime/service.ts';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from '../../shared/runtime/time.ts';
import { topicNames } from '../../shared/contracts/topics.ts';
import { Announcements } from './announcements.ts';
import { buildApp } from './app.ts';
import { CatalogPublisher } from './catalog/publisher.ts';
import { updateZones } from './catalog/zones.ts';
import { BackgroundJob } from './background-job.ts';
import { openDatabase } from './database.ts';
import { pruneLedger, pruneLogs } from './ledger/retention.ts';
import { RevisionQueue } from './ledger/revision-queue.ts';
import { alertAhead } from './live/alerts.ts';
import { followLiveTopics } from './live/follow.ts';
import { openStore } from './store.ts';
import { Dispatcher } from './webhooks/dispatcher.ts';

const LOOK_UP_LIMIT_MS = 15_000;

export const run: RunService = async (context) => {
  const { settings, logger, signal } = context;
  const pools = {
    reads: openDatabase(settings, 6, LOOK_UP_LIMIT_MS),
    edits: openDatabase(settings, 2),
    background: openDatabase(settings, 4),
  };
  const announcements = new Announcements();
  const { app, replica } = await buildApp(context, { ...pools, fault: () => announcements.fault });
  await listen(app, context);
  const store = await openStore(settings, logger, signal);

  const refreshing = new BackgroundJob('Reading changes');
  const publishing = new BackgroundJob('Publishing the catalog');
  const dispatcher = new Dispatcher(context, pools.background);
  // The whole catalog is read after each connect of the listener, so a read before the first would be in vain.
  const listening = Promise.withResolvers<void>();
  const handover = new Handover();
  await Promise.all([
    runFeed(context, store, { handover, newQueue: () => new RevisionQueue((adId) => replica.campaignOf(adId)) }),
    listening.promise.then(() => followLiveTopics({ ...context, pool: pools.background, replica, handover })),
    announcements
      .follow(context, (keys) => {
        if (!keys) replica.invalidate();
        listening.resolve();
        refreshing.wake();
        if (keys?.includes('outbox') ?? true) publishing.wake();
        if (keys?.includes('deliveries') ?? true) dispatcher.wake();
      })
      .finally(listening.resolve),
    listening.promise.then(() => refreshing.run(context, () => replica.refresh().then(() => HOUR_MS))),
    publishCatalog(context, pools.background, publishing),
    dispatcher.run(),
    new BackgroundJob('Raising alerts').run(context, () => alertAhead(pools.edits, replica).then(() => SECOND_MS)),
    new BackgroundJob('Storing zone rules').run(context, () => updateZones(pools.background).then(() => DAY_MS)),
    new BackgroundJob('Pruning').run(context, async () => {
      await pruneLedger(pools.background, settings.ledgerRetentionMs, signal);
      await pruneLogs(pools.background, settings.ledgerRetentionMs);
      return MINUTE_MS;
    }),
  ]);
  await app.close();
  await Promise.all([store.close(), ...Object.values(pools).map((pool) => pool.end())]);
};

async function publishCatalog(context: ServiceContext, pool: Pool, job: BackgroundJob): Promise<void> {
  const { settings, logger, signal } = context;
  const cluster = openCluster(settings, logger);
  try {
    await openPipeline(cluster, settings, signal);
    const publisher = new CatalogPublisher(pool, cluster, topicNames(settings.topicPrefix).catalog, settings.region);
    await job.run(context, () => publisher.publish().then(() => MINUTE_MS));
  } finally {
    await cluster.close();
  }
}
