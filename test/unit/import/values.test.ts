import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { compilePattern } from '../../../shared/mapping/calendar.ts';
import { CostReader } from '../../../shared/mapping/cost.ts';
import { parseMap, parseZone } from '../../../shared/mapping/options.ts';
import { Typed } from '../../../shared/mapping/cell.ts';
import { Fault } from '../../../shared/mapping/fault.ts';
import { TimeReader } from '../../../shared/mapping/time.ts';

const shown = (result, show) => (result instanceof Fault ? result.message : show(result));
const time = (text, options = {}, sample = [text]) =>
  shown(new TimeReader(options, sample).read(text), (ms) => new Date(ms).toISOString());
const cost = (text, unit, options = {}, sample = [text]) =>
  shown(new CostReader(unit, options, sample, false).read(text), Number);
const MOMENT = '2024-05-13T12:34:56.000Z';
const berlin = { timeZone: 'Europe/Berlin' };

test('each usual spelling of a time gives the same moment', () => {
  const spellings = [
    ...['2024-05-13 12:34:56+00', '2024-05-13T08:34:56-0400', '2024-05-13 12:34:56.000000 UTC', '20240513T123456Z'],
    ...['1715603696', '1715603696.0', '1715603696000', '1715603696000000', '1715603696000999999', '1,715,603,696'],
    ...['2024-05-13 14:34:56', '2024/5/13 14:34:56', '13.05.2024 14:34:56', '5/13/2024 2:34:56 PM', '20240513143456'],
    ...['13/May/2024:12:34:56 +0000', 'Mon, 13 May 2024 12:34:56 GMT', 'May 13, 2024 2:34:56 pm', '45425,607593'],
  ];
  for (const text of spellings) assert.equal(time(text, berlin), MOMENT, text);
});

test('a time that cannot be right is refused', () => {
  assert.match(time('2024-02-30T00:00:00Z'), /no known date/);
  assert.match(time('2024-05-13 12:00:00 EST', berlin), /no known date/);
  assert.match(time('1.7156E+12'), /lost digits/);
  assert.match(time('1970-01-21T00:00:00Z'), /before 2000/);
});

test('a day that could be a month needs a pattern, and the one that is offered fits', () => {
  for (const text of ['01/05/2024 14:34', '1.5.24 2:34:00 PM', '01-05-2024T14:34:00.000+02:00']) {
    const [, timeFormat] = /--time-format "([^"]+)"/.exec(time(text, berlin));
    assert.equal(time(text, { ...berlin, timeFormat }), '2024-05-01T12:34:00.000Z', timeFormat);
  }
  assert.equal(time('01/05/2024', { timeZone: 'UTC' }, ['13/05/2024']), '2024-05-01T00:00:00.000Z');
  assert.match(time('01/05/2024', berlin, ['13/05/2024', '05/13/2024']), /--time-format/);
});

test('patterns are Unicode patterns', () => {
  assert.equal(time('13|05|2024 12:34:56.000000Z', { timeFormat: 'dd|MM|uuuu HH:mm:ss.SSSSSSXXX' }), MOMENT);
  assert.equal(time('13|05|2024 083456 -0400', { timeFormat: 'DD|MM|YYYY HHmmss Z' }), MOMENT);
  assert.equal(time('20240513143456000', { ...berlin, timeFormat: 'yyyyMMddHHmmssSSS' }), MOMENT);
  assert.equal(time('24051314', { ...berlin, timeFormat: 'yyMMddHH' }), '2024-05-13T12:00:00.000Z');
  assert.match(time('05/13/2024', { ...berlin, timeFormat: 'dd/MM/yyyy' }), /does not fit/);
  for (const pattern of ['%Y-%m-%d', 'dd/mm/yyyy', 'yyyy-MM-dd HH:MM']) assert.throws(() => compilePattern(pattern));
});

test('a time that the clocks skipped or repeated is never guessed', () => {
  assert.match(time('2024-03-31 02:30:00', berlin), /skipped/);
  assert.equal(time('2024-03-31 03:00:00', berlin), '2024-03-31T01:00:00.000Z');
  assert.match(time('2024-10-27 02:30:00', berlin), /--repeated-hour/);
  assert.equal(time('2024-10-27 02:30:00', { ...berlin, repeatedHour: 'first' }), '2024-10-27T00:30:00.000Z');
  assert.equal(time('2024-10-27 02:30:00', { ...berlin, repeatedHour: 'second' }), '2024-10-27T01:30:00.000Z');
});

test('the short cut for times of one minute agrees with Date.parse', () => {
  const parts = fc.tuple(
    fc.nat(130),
    fc.constantFrom('', '.5', '.25', '.123456789'),
    fc.constantFrom('Z', '+02:00', '-02:00', ''),
  );
  const property = fc.property(fc.array(parts), (list) => {
    const reader = new TimeReader({ timeZone: 'UTC+1' }, []);
    for (const [seconds, fraction, offset] of list) {
      const wall = new Date(17e11 + seconds * 1000).toISOString().slice(0, 19) + fraction;
      assert.equal(reader.read(wall + offset), Date.parse(wall + (offset || '+01:00')));
    }
  });
  fc.assert(property, { seed: 1 });
});

test('costs are exact in each unit and spelling', () => {
  for (const text of [
    '1234.5',
    '1234,50',
    '$1,234.50',
    '1.234,50 €',
    '1 234,5',
    "CHF 1'234.50",
    '1234.5 USD',
    '1.2345e3',
  ]) {
    assert.equal(cost(text, 'units'), 1_234_500_000, text);
  }
  assert.equal(cost('1.005', 'units', { decimalMark: '.' }), 1_005_000);
  assert.equal(cost('2.5', 'cpm'), 2500);
  assert.equal(cost('1.750.000', 'micros'), 1_750_000);
  assert.equal(cost(new Typed('0.30000000000000004'), 'units'), 300_000);
  assert.equal(cost('1.2345', 'cpm', { roundCosts: true }), 1235);
});

test('a currency sign in a column of micros is a question, whose likely answer is units only where there are cents', () => {
  const likely = (text) => new CostReader('micros', {}, [text], false).read(text).answer.costUnit;
  assert.deepEqual(['$250,000', '$250,000.00', '$5', '$0.25', '1,5 €'].map(likely), [
    'micros',
    'micros',
    'micros',
    'units',
    'units',
  ]);
  assert.equal(cost('$250,000.00', 'micros', { costUnit: 'micros' }), 250_000);
  assert.match(cost('$0.25', 'micros', { costUnit: 'micros' }), /no whole number of micros/);
});

test('a doubtful cost names its cause, unless its column settles it', () => {
  assert.match(cost('1.234', 'units'), /--decimal-mark/);
  assert.equal(cost('1.234', 'units', {}, ['0,25']), 1_234_000_000);
  assert.equal(cost('1.234', 'units', {}, ['0.25']), 1_234_000);
  assert.match(cost('0.25', 'units', { decimalMark: ',' }), /decimal mark/);
  assert.match(cost('1.2345', 'cpm'), /--round-costs/);
  assert.match(cost('$5', 'micros'), /--cost-unit/);
  for (const text of ['-1', '(1.00)', '1,2,3', '1000001', 'inf'])
    assert.match(cost(text, 'units'), /is no amount/, text);
  const reader = new CostReader('units', {}, [], true);
  assert.equal(reader.read('$1'), 1_000_000);
  assert.match(reader.read('€1').message, /nothing is converted/);
});

test('any text gives a whole number or a fault', () => {
  const texts = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'0123456789-/:., TZe+$'), maxLength: 30 }),
  );
  const readers = [
    new TimeReader(berlin, []),
    new TimeReader({ timeFormat: 'd/M/y XXX' }, []),
    new CostReader('units', { roundCosts: true }, [], false),
  ];
  const property = fc.property(texts, (text) =>
    readers.map((reader) => reader.read(text)).every((result) => result instanceof Fault || Number.isInteger(result)),
  );
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('flags are checked', () => {
  assert.deepEqual(parseMap('adId=Ad, or creative,cost=3'), { ad_id: 'Ad, or creative', cost: '3' });
  assert.throws(() => parseMap('item=ad_id'), /FIELD=COLUMN/);
  assert.equal(parseZone('+0530'), 'UTC+05:30');
  for (const zone of ['IST', 'Mars/Olympus', 'local']) assert.throws(() => parseZone(zone));
});
