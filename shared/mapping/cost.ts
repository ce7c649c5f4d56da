import { MAX_COST_MICROS } from '../contracts/event/event.ts';
import { scaleDecimal, wholeNumber } from '../contracts/event/values.ts';
import { quoted, textOfCell, type Cell } from './cell.ts';
import { Fault } from './fault.ts';
import type { CostUnit, MappingOptions } from './options.ts';

type Mark = '.' | ',';

const PLACES = { micros: 0, units: 6, cpm: 3 };
const MAX_KNOWN_COSTS = 20_000;
/** A longer string may be a slice that keeps a whole chunk of the file alive. */
const MAX_KNOWN_LENGTH = 12;
/** What a column of money holds, and the most of it in micros. */
export interface Amounts {
  noun: string;
  maxMicros: number;
  maxText: string;
}

const COSTS: Amounts = { noun: 'cost', maxMicros: MAX_COST_MICROS, maxText: '10^12' };
const CODES = Intl.supportedValuesOf('currency').join('|');
const CURRENCY = String.raw`[A-Z]{0,2}\p{Sc}|${CODES}|kr\.?|zł|Kč|Ft|Fr\.?|円|元`;
const AMOUNT = new RegExp(
  String.raw`^(${CURRENCY})?\s*\+?([\d.,](?:[\d.,'’\s]*[\d.,])?(?:[eE][+-]?\d+)?|-)\s*(${CURRENCY})?$`,
  'u',
);
const GROUPED = { '.': /^[1-9]\d{0,2}(?:[,'’\s]\d{2,3})*[,'’\s]\d{3}$/, ',': /^[1-9]\d{0,2}(?:[.'’\s]\d{3})+$/ };

/** The amount with a decimal point and no groups, if it is well-formed under this decimal mark. */
function plainUnder(mark: Mark, digits: string): string | undefined {
  const [whole = '', fraction, more] = digits.split(mark);
  if (more !== undefined || digits === mark) return undefined;
  const ungrouped = GROUPED[mark].test(whole) ? whole.replaceAll(/\D/g, '') : whole || '0';
  if (ungrouped.includes('.')) return undefined;
  const plain = fraction ? `${ungrouped}.${fraction}` : ungrouped;
  return /^\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i.test(plain) ? plain : undefined;
}

/** -1 unless the text is 1 to 12 digits. */
function smallInteger(text: string): number {
  if (text.length === 0 || text.length > 12) return -1;
  let value = 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}

function firstDigitDropped(plain: string, places: number): number {
  const [mantissa = '', exponent = '0'] = plain.split(/e/i);
  const [whole = '', fraction = ''] = mantissa.split('.');
  return Number((whole + fraction)[whole.length + Number(exponent) + places] ?? 0);
}

/** Reads one column's amounts as micros, on their digits. */
export class CostReader {
  readonly unit: CostUnit;

  readonly #amounts: Amounts;

  readonly #rounds: boolean;
  /** Whether the user named the unit, and not only the column. */
  readonly #unitStated: boolean;
  readonly #mark: Mark | undefined;
  /** Whether a program is likely to have written the amounts, and so with a decimal point. */
  readonly #machineMade: boolean;
  /** Prices repeat. */
  readonly #known = new Map<string, number | Fault>();
  #currency: string | undefined;

  constructor(unit: CostUnit, options: MappingOptions, sample: Cell[], machineMade: boolean, amounts = COSTS) {
    this.#amounts = amounts;
    this.unit = unit;
    this.#rounds = options.roundCosts ?? false;
    this.#unitStated = options.costUnit !== undefined;
    this.#machineMade = machineMade;
    const seen = sample.flatMap((cell) =>
      typeof cell === 'string' && cell.length < 100 ? (AMOUNT.exec(cell)?.[2] ?? []) : [],
    );
    const shown = (['.', ','] as const).filter((mark) =>
      seen.some((digits) => plainUnder(mark, digits) && !plainUnder(mark === '.' ? ',' : '.', digits)),
    );
    this.#mark = options.decimalMark ?? (shown.length === 1 ? shown[0] : undefined);
  }

  read(cell: Cell): number | Fault {
    const text = textOfCell(cell);
    const micros = this.unit === 'micros' ? smallInteger(text) : -1;
    if (micros >= 0) return micros;
    if (typeof cell !== 'string' || cell.length > MAX_KNOWN_LENGTH) return this.#read(text, cell !== text);
    let cost = this.#known.get(cell);
    if (cost !== undefined) return cost;
    cost = this.#read(text, false);
    if (this.#known.size < MAX_KNOWN_COSTS) this.#known.set(cell, cost);
    return cost;
  }

  #read(text: string, isNumber: boolean): number | Fault {
    const plain = isNumber || /^\d+$/.test(text) ? text : this.#plain(text);
    if (plain instanceof Fault) return plain;
    const places = PLACES[this.unit];
    const cost = scaleDecimal(plain, places);
    const { maxMicros, maxText } = this.#amounts;
    if (!cost || cost.value > maxMicros) return this.#fault(text, `is no amount from 0 to ${maxText} micros`);
    if (cost.exact) return cost.value;
    // A float such as 0.30000000000000004 stands for the shorter decimal beside it.
    const meant = cost.value <= MAX_COST_MICROS ? wholeNumber(String(Number(plain) * 10 ** places), true) : undefined;
    if (meant !== undefined) return meant;
    if (this.#rounds) return cost.value + Number(firstDigitDropped(plain, places) >= 5);
    if (this.unit !== 'micros') {
      return this.#fault(text, 'is no whole number of micros: add --round-costs', { roundCosts: true });
    }
    const advice = 'if it is in currency units, add --cost-unit units; if not, add --round-costs';
    return this.#fault(text, `is no whole number of micros: ${advice}`, { costUnit: 'units' });
  }

  #fault(text: string, cause: string, answer?: MappingOptions): Fault {
    return new Fault(`the ${this.#amounts.noun} ${quoted(text)} ${cause}`, { answer });
  }

  #plain(text: string): string | Fault {
    const [, before, digits, after] = (text.length < 100 && AMOUNT.exec(text)) || [];
    if (digits === undefined) return text;
    const currency = before ?? after;
    if (currency !== undefined && this.unit === 'micros' && !this.#unitStated) {
      // A spreadsheet may have put the sign before micros, which as units would bill a million times too much.
      const costUnit = /[.,](?!00?$)\d\d?$/.test(digits) ? 'units' : 'micros';
      const advice = 'if it is in currency units, add --cost-unit units; if not, --cost-unit micros';
      return this.#fault(text, `names a currency, but is read as micros: ${advice}`, { costUnit });
    }
    if (currency === '¢' || (currency !== undefined && currency !== (this.#currency ??= currency))) {
      return this.#fault(text, `is not in ${this.#currency ?? 'whole units'}, and nothing is converted`);
    }
    // Accounting formats show zero as a dash.
    if (digits === '-') return '0';
    if (/^\d(?:[.,]\d{1,5})?E\+(?:1[1-9]|[2-9]\d)$/.test(digits)) {
      return this.#fault(text, 'has lost digits in a spreadsheet: export its column as text');
    }
    if (this.#mark) {
      return plainUnder(this.#mark, digits) ?? this.#fault(text, `is no amount with the decimal mark "${this.#mark}"`);
    }
    const [withPoint, withComma] = [plainUnder('.', digits), plainUnder(',', digits)];
    if (!withPoint || !withComma || withPoint === withComma) return withPoint ?? withComma ?? text;
    if (this.#machineMade && digits.includes(this.unit === 'micros' ? ',' : '.')) return withPoint;
    const advice = 'add --decimal-mark . or --decimal-mark ,';
    // Micros have no fraction, so their mark is likelier to part thousands.
    const decimalMark = this.unit === 'micros' && digits.includes('.') ? ',' : '.';
    return this.#fault(text, `could be ${withPoint} or ${withComma}: ${advice}`, { decimalMark });
  }
}
