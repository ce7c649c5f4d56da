import { readPipelineStatus } from '../shared/counting/status.ts';
import { recordsOf } from '../shared/kafka/cursor.ts';
import { committedBatches, withLoaded } from './support/counting.ts';
import { checkStores } from './support/traffic.ts';
import { Workload } from './support/workload.ts';

const EVENTS = 1_000_000;
/** Slow enough that there are many minutes, and so many rows. */
const EVENTS_PER_SECOND = 200;
const FINGERPRINT_BYTES = 12;

async function weigh(cluster, topic) {
  const weight = { bytes: 0, records: 0 };
  for await (const batch of committedBatches(cluster, topic)) {
    weight.bytes += batch.records.length;
    for (const { value } of recordsOf([batch])) if (value) weight.records++;
  }
  return weight;
}

/** What an event, an id and a record take on disk, in one replica. */
export function measure({ scale }) {
  const workload = new Workload({ events: Math.round(EVENTS * scale), eventsPerSecond: EVENTS_PER_SECOND });
  return withLoaded(workload, async (stack) => {
    const { cluster, topics, settings } = stack;
    await Promise.all(['aggregator', 'budget', 'loader'].map((service) => stack.start(service)));
    await checkStores(stack, workload);
    const [events, live, state] = await Promise.all(
      [topics.events, topics.live, topics.aggregatorState].map((topic) => weigh(cluster, topic)),
    );
    const ids = (await readPipelineStatus(cluster, settings)).totals.remembered_ids;
    const [postgres] = await stack.postgres(
      "SELECT pg_total_relation_size('ledger') AS bytes, count(*) AS records FROM ledger",
    );
    await stack.clickhouse('OPTIMIZE TABLE record_revisions FINAL');
    const [clickhouse] = await stack.clickhouse(
      `SELECT total_bytes AS bytes, total_rows AS records FROM system.tables
       WHERE database = currentDatabase() AND name = 'record_revisions'`,
    );
    return Object.entries({
      'An event in `ad-events`': events,
      'A record or a revision in Kafka': live,
      [`A changed bucket in \`aggregator-state\`, beside ${FINGERPRINT_BYTES} bytes for each id`]: {
        bytes: state.bytes - FINGERPRINT_BYTES * ids,
        records: live.records,
      },
      'A record in Postgres, with its indexes': postgres,
      'A record in ClickHouse, merged': clickhouse,
    }).map(([measure, { bytes, records }]) => ({
      measure,
      result: `${Math.round(Number(bytes) / Number(records))} bytes`,
    }));
  });
}
