import type { EventRules } from '../../shared/event/event.ts';
import { EventScanner } from '../../shared/event/scanner.ts';
import type { ReadOptions } from './options.ts';
import type { Layout, Plan } from './plan.ts';
import { Fault, quoted, textOfCell, type Cell, type Row, type Table } from './row.ts';
import { isAbsent, isClicked, readId, typeOf } from './values.ts';

const TOTAL =
  /^(?:(?:grand|sub|overall)[ -]?)?(?:totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|итого|合計|合计|总计)(?:$|[:\s])/i;
const SLAB_BYTES = 256 * 1024;

/** A valid event, as it is sent. */
export interface Event {
  adId: string;
  /** Unique among the events of its ad. */
  identity: string;
  value: Buffer;
}

export interface Conversion {
  options: ReadOptions;
  rules: EventRules;
  /** Leaves made ids where the aggregator's rules do not see them. Within one file, no two are equal. */
  hidesMadeIds?: boolean;
}

/** Turns the rows of one table into events that the aggregator will accept. */
export class Converter {
  readonly #table: Table;
  readonly #plan: Plan;
  readonly #conversion: Conversion;
  /** Whether the format tells strings from numbers and from absent values. */
  readonly #literal: boolean;
  readonly #scanner = new EventScanner();
  #slab = Buffer.alloc(0);
  #used = 0;

  constructor(table: Table, plan: Plan, conversion: Conversion) {
    this.#table = table;
    this.#plan = plan;
    this.#conversion = conversion;
    this.#literal = table.format === 'JSON' || table.format === 'Parquet';
  }

  /** The id that the row brings along, or ''. */
  ownId(row: Row): string {
    const id = this.#readId(this.#plan.layoutOf(row.columns), 'event_id', row.cells);
    return id instanceof Fault ? '' : id;
  }

  /** A row that starts with "Total", and has no time or type of its own, sums up other rows. */
  isTotal({ cells, columns }: Row): boolean {
    if (this.#literal || !TOTAL.test(textOfCell(cells.find((cell) => cell !== '')))) return false;
    const { timestamp, type, ad_id } = this.#plan.layoutOf(columns).read;
    if (!timestamp && !type) return /^(?:(?:grand |sub)?totals?:?)?$/i.test(textOfCell(ad_id?.(cells)));
    return !/\d/.test(textOfCell(timestamp?.(cells))) && !typeOf(type?.(cells) ?? '');
  }

  /** Adds the row's events, all or none. `spareId` serves if the row has no id. */
  convert(row: Row, spareId: string, nowMs: number, events: Event[]): Fault | undefined {
    if (row.fault) return new Fault(row.fault);
    const { cells } = row;
    const { options, hidesMadeIds } = this.#conversion;
    const layout = this.#plan.layoutOf(row.columns);
    const { read } = layout;

    const adId = this.#readId(layout, 'ad_id', cells);
    if (adId instanceof Fault) return adId;
    if (adId === '') return new Fault('ad_id is missing');
    const ownId = this.#readId(layout, 'event_id', cells);
    if (ownId instanceof Fault) return ownId;
    const impressionId = this.#readId(layout, 'impression_id', cells);
    if (impressionId instanceof Fault) return impressionId;
    const clicked = read.clicked ? isClicked(read.clicked(cells)) : false;
    if (clicked instanceof Fault) return clicked;
    const type = this.#plan.hasClicked ? 'impression' : this.#readType(read.type?.(cells) ?? '');
    if (type instanceof Fault) return type;
    const time = read.timestamp?.(cells) ?? '';
    const timeMs = time === '' ? undefined : this.#plan.times.read(trimmed(time));
    if (timeMs instanceof Fault) return timeMs;
    // In JSON, as over HTTP, an absent time is the time of arrival. An empty cell is more likely a gap in the log.
    if (timeMs === undefined && read.timestamp && this.#table.format !== 'JSON')
      return new Fault('the time is missing');
    const cost = trimmed(read.cost?.(cells) ?? '');
    const costMicros = isAbsent(cost) ? undefined : this.#plan.costs!.read(cost);
    if (costMicros instanceof Fault) return costMicros;

    const id = ownId || spareId;
    const idKey = hidesMadeIds && ownId === '' && !row.id ? 'local_id' : 'event_id';
    const start = `{"${idKey}":${jsonString(id)},"type":"`;
    let rest = `","ad_id":${jsonString(adId)}`;
    if (timeMs !== undefined) rest += `,"timestamp":${timeMs}`;
    if (impressionId !== '') rest += `,"impression_id":${jsonString(impressionId)}`;
    for (const { index, prefix } of layout.extras) {
      const cell = cells[index] ?? '';
      if (cell !== '') rest += prefix + (typeof cell === 'string' ? jsonString(cell) : cell.text);
    }
    const costOn = this.#plan.hasClicked ? (options.costOn ?? 'impression') : (options.costOn ?? type);
    const before = events.length;
    for (const kind of clicked ? [type, 'click'] : [type]) {
      const end = costMicros !== undefined && kind === costOn ? `,"cost_micros":${costMicros}}` : '}';
      const value = this.#validated(start + kind + rest + end, nowMs, time);
      if (value instanceof Fault) {
        events.length = before;
        return value;
      }
      events.push({ adId, identity: kind + id, value });
    }
    return undefined;
  }

  #validated(json: string, nowMs: number, time: Cell): Buffer | Fault {
    if (this.#used + 3 * json.length > this.#slab.length) {
      this.#slab = Buffer.allocUnsafe(Math.max(SLAB_BYTES, 3 * json.length));
      this.#used = 0;
    }
    const start = this.#used;
    const end = start + this.#slab.write(json, start);
    const rejection = this.#scanner.scan(this.#slab, start, end, nowMs, this.#conversion.rules);
    if (rejection)
      return new Fault(rejection.message.replace(/^timestamp \S+/, () => `the time ${quoted(textOfCell(time))}`));
    this.#used = end;
    return this.#slab.subarray(start, end);
  }

  #readId({ read }: Layout, field: 'event_id' | 'ad_id' | 'impression_id', cells: Cell[]): string | Fault {
    const cell = read[field]?.(cells) ?? '';
    return cell === '' ? '' : readId(cell, field, this.#literal, this.#table.isEncodingUnsure?.() ?? false);
  }

  #readType(cell: Cell): 'impression' | 'click' | Fault {
    const asked = this.#conversion.options.type;
    const type = typeOf(cell);
    if (type) return asked && asked !== type ? new Fault(`its type is ${type}, but --type says ${asked}`) : type;
    if (isAbsent(cell)) return asked ?? new Fault('the type is missing');
    return new Fault(`the type must be impression or click, not ${quoted(textOfCell(cell))}`);
  }
}

function trimmed(cell: Cell): Cell {
  return typeof cell === 'string' ? cell.trim() : cell;
}

function jsonString(text: string): string {
  return /[^ !#-[\]-~]/.test(text) ? JSON.stringify(text) : `"${text}"`;
}
