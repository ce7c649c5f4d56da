import { parseRecord } from '../../../shared/contracts/record/record.ts';
import type { FeedSource } from '../../../shared/contracts/record/store.ts';
import { OffsetOutOfRangeError } from '../../../shared/kafka/log.ts';
import { Outage } from '../../../shared/kafka/outage.ts';
import type { ServiceContext } from '../../../shared/runtime/service.ts';
import { SECOND_MS, sleep } from '../../../shared/runtime/time.ts';
import { parseFetched, partitionOf, RECORD_FETCH_BYTES } from '../../../shared/stores/feed/batch.ts';
import type { Handover } from '../../../shared/stores/feed/handover.ts';
import { LONGEST_OPEN_MS } from '../../../shared/stores/feed/live-gap.ts';
import { awaitRegion, openRegions, type Region } from '../../../shared/stores/feed/regions.ts';
import { inTransaction, type Pool } from '../../../shared/stores/postgres.ts';
import type { Replica } from './replica.ts';

const FETCH = { maxWaitMs: 5000, maxBytes: RECORD_FETCH_BYTES };
const RETRY_MS = 500;
const NEW_PARTITIONS_EVERY_MS = 30 * SECOND_MS;
const ROWS_EACH_FETCH = 5000;

const asMinute = (column: string) => `to_char(${column}, 'YYYY-MM-DD"T"HH24:MI:SS"Z"') AS ${column}`;
const STORED_RECORDS = `
  SELECT to_json(record)::text AS json FROM (
    SELECT record_uuid, revision, ad_id, region, late, ${asMinute('bucket_minute')}, ${asMinute('received_minute')},
      impressions, clicks, invalid_clicks, invalid_impressions, cost_micros
    FROM ledger
    WHERE region = $1 AND is_recent(bucket_minute, received_minute, (SELECT recent_from FROM regions WHERE region = $1))
  ) record`;

export interface LiveContext extends ServiceContext {
  pool: Pool;
  replica: Replica;
  handover: Handover;
}

/**
 * Reads every partition of every region's live topic into the replica, until the signal. Unlike the feed it joins no
 * group and does not wait for Postgres. What should stop the service is left to the feed, which is handed each read.
 */
export async function followLiveTopics(context: LiveContext): Promise<void> {
  const { settings, logger, signal } = context;
  const regions = openRegions(settings, logger);
  signal.addEventListener('abort', () => regions.forEach(({ cluster }) => void cluster.close()), { once: true });
  await Promise.all(regions.map((region) => followRegion(context, region)));
}

async function followRegion(context: LiveContext, region: Region): Promise<void> {
  const { settings, logger, signal, pool, replica } = context;
  const outage = new Outage(logger, `The live spend of the region "${region.name}"`);
  const sourceOf = (partition: number): FeedSource => ({ cluster: region.name, stream: 'live', partition });
  const following: Promise<void>[] = [];
  let offsets: Map<number, number> | undefined;
  while (!signal.aborted) {
    try {
      if (!offsets) await Promise.all([awaitRegion(region, settings, signal), replica.refresh()]);
      offsets ??= await loadStored(pool, region.name, replica);
      const count = await region.cluster.partitionCount(partitionOf(sourceOf(0), settings.topicPrefix).topic);
      for (let partition = following.length; partition < (count ?? 0); partition++) {
        following.push(followPartition(context, region, sourceOf(partition), offsets.get(partition) ?? 0, outage));
      }
      await sleep(count ? NEW_PARTITIONS_EVERY_MS : RETRY_MS, signal);
    } catch (error) {
      if (!signal.aborted) outage.note(error);
      await sleep(RETRY_MS, signal);
    }
  }
  await Promise.all(following);
}

/** Gives the replica the recent records that Postgres has. Returns the offsets from which the topic has the rest. */
function loadStored(pool: Pool, region: string, replica: Replica): Promise<Map<number, number>> {
  return inTransaction(pool, async (client) => {
    const positions = await client.query<{ partition: number; next_offset: string }>(
      `SELECT * FROM feed_positions WHERE cluster = $1 AND stream = 'live'`,
      [region],
    );
    await client.query(`DECLARE stored NO SCROLL CURSOR FOR ${STORED_RECORDS}`, [region]);
    for (let count = ROWS_EACH_FETCH; count === ROWS_EACH_FETCH;) {
      const { rows } = await client.query<{ json: string }>(`FETCH ${ROWS_EACH_FETCH} FROM stored`);
      for (const { json } of rows) replica.recent.add(parseRecord(Buffer.from(json)));
      count = rows.length;
    }
    return new Map(positions.rows.map(({ partition, next_offset }) => [partition, Number(next_offset)]));
  });
}

async function followPartition(
  { settings, signal, replica, handover }: LiveContext,
  region: Region,
  source: FeedSource,
  offset: number,
  outage: Outage,
): Promise<void> {
  const reader = region.cluster.reader(partitionOf(source, settings.topicPrefix));
  signal.addEventListener('abort', () => void reader.close(), { once: true });
  while (!signal.aborted) {
    try {
      if (replica.recent.full) throw new Error('Postgres is so far behind that no more records fit in memory.');
      const read = reader
        .fetch(offset, FETCH)
        .then((fetched) => ({ fetched, parsed: parseFetched(source, fetched, settings.topicPrefix) }));
      handover.offer(source, offset, read);
      const { fetched, parsed } = await read;
      if (fetched.nextOffset > offset) replica.hear(parsed, Date.now());
      offset = fetched.nextOffset;
      outage.end();
    } catch (error) {
      if (error instanceof OffsetOutOfRangeError) {
        replica.missBefore(region.name, Date.now() + LONGEST_OPEN_MS);
        offset = error.bounds.startOffset;
      } else if (!signal.aborted) outage.note(error);
      await sleep(RETRY_MS, signal);
    }
  }
}
