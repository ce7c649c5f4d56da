import { BLOCK_OFFSETS } from '../../../shared/contracts/retraction.ts';
import { Problem } from '../../../shared/runtime/http/problem.ts';
import { MINUTE_MS, sleep } from '../../../shared/runtime/time.ts';
import type { Queryable } from '../../../shared/stores/postgres.ts';
import { LONGEST_WAIT_MS } from '../ledger/revision-queue.ts';

/** Under load a minute's records are held back, and then take up to a minute to write. */
const LEDGER_LIMIT_MS = LONGEST_WAIT_MS + MINUTE_MS;
const POLL_MS = 100;

/** A block with an event that the ledger has not reached, in a minute that the ledger counts as complete. */
const AHEAD_OF_LEDGER = `
  SELECT FROM retraction_blocks b JOIN regions r USING (region) JOIN progress p USING (region),
    LATERAL (SELECT p.input_offset - split_part(b.block, '/', -1)::bigint * ${BLOCK_OFFSETS} AS reached) o
  WHERE b.retraction_id = $1 AND starts_with(b.block, concat_ws('/', r.pipeline_id, p.era, p.partition, ''))
    AND o.reached < ${BLOCK_OFFSETS} AND EXISTS (
      SELECT FROM json_array_elements(b.events) e
      WHERE (e ->> 0)::integer >= o.reached AND ((e ->> 2)::bigint + 60) * 1000 <= p.watermark_ms
    )
  LIMIT 1`;

/**
 * The event store may be ahead of the ledger. If a late event were taken back before it is booked, a month that is
 * closed in between would state, for good, a credit for what was never billed.
 */
export async function awaitLateEvents(client: Queryable, retractionId: string): Promise<void> {
  const deadlineMs = performance.now() + LEDGER_LIMIT_MS;
  for (; (await client.query(AHEAD_OF_LEDGER, [retractionId])).rowCount === 1; await sleep(POLL_MS)) {
    if (performance.now() < deadlineMs) continue;
    const detail = 'Postgres has not booked all of these events yet, so nothing was retracted. See "adtally status".';
    throw new Problem(503, 'ledger_behind', detail, { retryAfterSeconds: 5 });
  }
}
