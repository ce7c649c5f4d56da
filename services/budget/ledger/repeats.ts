import type { AggregateRecord } from '../../../shared/contracts/record/record.ts';
import type { FeedSource } from '../../../shared/contracts/record/store.ts';

const MOST_KNOWN = 150_000;

/**
 * A late record is written as soon as it is read, and comes again when it closes. Postgres would pass over that repeat,
 * but only after looking it up. Forgetting one does no harm.
 */
export class Repeats {
  readonly #revisions = new Map<string, number>();

  /** Whether this revision was noted before. Only a region's own copy counts, since it says which horizon prunes it. */
  note(source: FeedSource, { record_uuid, revision, region, late }: AggregateRecord): boolean {
    if (!late || source.cluster !== region) return false;
    if (this.#revisions.get(record_uuid) === revision) return true;
    if (this.#revisions.size >= MOST_KNOWN) this.#revisions.clear();
    this.#revisions.set(record_uuid, revision);
    return false;
  }
}
