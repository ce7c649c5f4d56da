import type { Revision } from './arguments.ts';

const MOST_KNOWN = 150_000;

/**
 * A late record is written as soon as it is read, and comes again when it closes. Postgres would pass over that repeat,
 * but only after looking it up. Forgetting one does no harm.
 */
export class Repeats {
  readonly #revisions = new Map<string, number>();

  has({ record }: Revision): boolean {
    return record.late && this.#revisions.get(record.record_uuid) === record.revision;
  }

  /** For what Postgres has acknowledged. A mirror's copy is left out, since it does not say which horizon prunes it. */
  note(revisions: Revision[]): void {
    if (this.#revisions.size >= MOST_KNOWN) this.clear();
    for (const { record, ownPartition } of revisions) {
      if (record.late && ownPartition !== undefined) this.#revisions.set(record.record_uuid, record.revision);
    }
  }

  clear(): void {
    this.#revisions.clear();
  }
}
