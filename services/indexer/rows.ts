import { MAX_ID_BYTES } from '../../shared/contracts/event/event.ts';
import { isPlaceholderAt } from '../../shared/contracts/event/placeholder.ts';
import { viewOf } from '../../shared/contracts/event/json-bytes.ts';
import type { Pipeline } from '../../shared/contracts/pipeline.ts';
import type { Verdicts } from '../../shared/contracts/verdict.ts';
import type { Erasures } from '../../shared/stores/events/erasures.ts';
import { dimensionColumn } from '../../shared/stores/events/layout.ts';
import type { CountedEvent } from '../../shared/verdicts/counted-events.ts';
import { ExtraFields } from './extra-fields.ts';
import type { Load } from './load.ts';
import { RowBinary } from '../../shared/stores/row-binary.ts';

const COLUMNS = `pipeline_id region era partition offset event_id type ad_id timestamp received_at cost_micros
  impression_id import_id invalid user_id product_id`.split(/\s+/);

/** The columns of `event_rows`, in the order in which `RowEncoder` writes them. */
export function rowColumns(dimensions: string[]): string[] {
  return [...COLUMNS, ...dimensions.map(dimensionColumn)];
}

/** Makes a counted event into a row of `event_rows`. */
export class RowEncoder {
  readonly #erasures: Pick<Erasures, 'hasBytes' | 'size'>;
  readonly #extra: ExtraFields;
  readonly #maxRowBytes: number;
  /** The columns that are the same in every row. */
  readonly #pipeline: DataView;

  constructor({ id, region }: Pipeline, dimensions: string[], erasures: Pick<Erasures, 'hasBytes' | 'size'>) {
    this.#erasures = erasures;
    this.#extra = new ExtraFields(['user_id', 'product_id', ...dimensions]);
    this.#maxRowBytes = rowColumns(dimensions).length * (MAX_ID_BYTES + 2);
    const same = new RowBinary();
    same.text(id);
    same.text(region);
    this.#pipeline = viewOf(Buffer.from(same.written()));
  }

  write(load: Load, { era, partition }: Verdicts, event: CountedEvent): void {
    const { record, fields } = event;
    const { rows } = load;
    rows.reserve(this.#maxRowBytes);
    rows.copy(this.#pipeline, 0, this.#pipeline.byteLength);
    rows.uint32(era);
    rows.uint32(partition);
    rows.uint64(record.offset);
    rows.string(fields.view, fields.idStart, fields.idEnd);
    rows.uint8(fields.click ? 1 : 0);
    rows.string(fields.view, fields.adStart, fields.adEnd);
    rows.uint64(fields.timeMs);
    rows.uint64(event.arrivalMs);
    rows.uint64(fields.costMicros);
    rows.string(fields.view, fields.impressionStart, fields.impressionEnd);
    rows.text(event.importId);
    rows.text(event.invalid);

    this.#extra.find(record.bytes, record.valueStart, record.valueStart + record.valueLength);
    const { texts } = this.#extra;
    const user = texts[0]!;
    const { bytes, view, start, end } = user;
    if (end > start && (isPlaceholderAt(bytes, start, end) || this.#erasures.hasBytes(view, start, end)))
      user.end = start;
    if (user.end > start && load.userStarts.push(rows.length) === 1) load.knownErasures = this.#erasures.size;
    for (const text of texts) rows.string(text.view, text.start, text.end);
  }
}
