import type { Revision } from './arguments.ts';
import { RecordTable } from './record-table.ts';

const MOST_KNOWN = 150_000;

/**
 * A late record is written as soon as it is read, and comes again when it closes. Postgres would pass over that repeat,
 * but only after looking it up. Forgetting one does no harm.
 */
export class Repeats {
  #known = new RecordTable();

  /** What it lets through counts as written from then on, so clear it if the write fails. */
  sift(revisions: Revision[]): Revision[] {
    if (this.#known.size >= MOST_KNOWN) this.clear();
    const known = this.#known;
    // A mirror's copy does not stand for the record, since it does not say which horizon prunes it.
    return revisions.filter(
      ({ record, ownPartition }) =>
        !record.late || ownPartition === undefined || known.revise(known.rowOf(record), record) !== undefined,
    );
  }

  clear(): void {
    this.#known = new RecordTable();
  }
}
