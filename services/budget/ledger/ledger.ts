import { HaltError } from '../../../shared/runtime/errors.ts';
import { metric } from '../../../shared/runtime/metrics/registry.ts';
import type { Pool } from '../../../shared/stores/postgres.ts';
import type { FeedBatch, FeedSource, RecordStore } from '../../../shared/contracts/record/store.ts';
import {
  feedArguments,
  highestRevisions,
  recordArguments,
  RECORDS_EACH_TRANSACTION,
  type Revision,
} from './arguments.ts';
import { Repeats } from './repeats.ts';

/** One statement, so one round trip and one transaction. The select list runs after the function in FROM. */
const APPLY = `
  SELECT written, pruned, advance_feed($14, $15, $16, $17, $18)
  FROM apply_records($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)`;
const REGION_CONFLICT = 'AT001';

/** Applies each record once: its row, the totals and any alerts change together, and the feed's position after them. */
export class Ledger implements RecordStore {
  readonly #pool: Pool;
  readonly #signal: AbortSignal;
  readonly #claimed = new Set<string>();
  readonly #repeats = new Repeats();
  /** Lost outside a write, so that the feed has not heard of it. */
  #lostConnection: Error | undefined;

  /** The signal ends a long write between two of its transactions. */
  constructor(pool: Pool, signal: AbortSignal) {
    this.#signal = signal;
    this.#pool = pool;
    pool.on('error', (error) => (this.#lostConnection = error));
    // A new connection may lead to another server, which lacks what was acknowledged.
    pool.on('connect', () => this.#repeats.clear());
  }

  async position({ cluster, stream, partition }: FeedSource): Promise<number | undefined> {
    try {
      const { rows } = await this.#pool.query<{ next_offset: string }>(
        'SELECT next_offset FROM feed_positions WHERE (cluster, stream, partition) = ($1, $2, $3)',
        [cluster, stream, partition],
      );
      return rows[0] && Number(rows[0].next_offset);
    } catch (error) {
      throw (this.#lostConnection = error as Error);
    }
  }

  async forgetPosition({ cluster, stream, partition }: FeedSource): Promise<void> {
    const key = [cluster, stream, partition];
    await this.#pool.query('DELETE FROM feed_positions WHERE (cluster, stream, partition) = ($1, $2, $3)', key);
  }

  async apply(batches: FeedBatch[]): Promise<void> {
    // What answers now may be a replica that was behind. After a rejection the feed checks the stored positions.
    const lost = this.#lostConnection;
    this.#lostConnection = undefined;
    try {
      if (lost) throw lost;
      const feed = feedArguments(batches);
      // A second pipeline must be refused before any of its records is stored.
      const claims = batches.flatMap(({ progress }) => progress.map((each) => `${each.pipelineId} ${each.region}`));
      if (claims.some((claim) => !this.#claimed.has(claim)))
        await this.#pool.query('SELECT claim_regions($1)', [feed[0]]);
      for (const claim of claims) this.#claimed.add(claim);

      const revisions = this.#repeats.sift(highestRevisions(batches));
      while (revisions.length > RECORDS_EACH_TRANSACTION) {
        this.#signal.throwIfAborted();
        await this.#write(revisions.splice(-RECORDS_EACH_TRANSACTION), feedArguments([]));
      }
      await this.#write(revisions, feed);
    } catch (error) {
      this.#repeats.clear();
      const { code, detail } = error as { code?: string; detail?: string };
      throw code === REGION_CONFLICT ? regionConflict(detail!) : error;
    }
  }

  async #write(revisions: Revision[], feed: string[]): Promise<void> {
    const { rows } = await this.#pool.query<{ written: number; pruned: number }>({
      name: 'apply',
      text: APPLY,
      values: [...recordArguments(revisions), ...feed],
    });
    metric('adtally_ledger_revisions_total').inc(rows[0]!.written);
    metric('adtally_ledger_pruned_repeats_total').inc(rows[0]!.pruned);
  }

  close(): Promise<void> {
    return this.#pool.end();
  }
}

function regionConflict(detail: string): HaltError {
  const { region, known, claiming } = JSON.parse(detail) as Record<string, string>;
  return new HaltError(
    'region_conflict',
    `Two pipelines claim the region "${region}": ${known} and ${claiming}. Give each cluster its own ADTALLY_REGION. ` +
      'If the second replaces the first, see "A region whose Kafka is replaced" in docs/budgets.md.',
  );
}
