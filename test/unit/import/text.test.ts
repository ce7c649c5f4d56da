import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { read } from '../../support/import/read.ts';

const HEADER = 'event_id,type,ad_id,timestamp,cost_micros,note\n';
const [FIRST, SECOND] = [
  'e-1,impression,00742,2024-05-01T12:34:56Z,250000,a\n',
  'e-2,click,Café,2024-05-13T00:00:00Z,5,b\n',
];
const CSV = HEADER + FIRST + SECOND;
const EVENTS = [
  { event_id: 'e-1', type: 'impression', ad_id: '00742', timestamp: 1714566896000, cost_micros: 250000, note: 'a' },
  { event_id: 'e-2', type: 'click', ad_id: 'Café', timestamp: 1715558400000, cost_micros: 5, note: 'b' },
];
const LINES = EVENTS.map((event) => `${JSON.stringify(event)}\n`).join('');
const withCells = (change) => CSV.replaceAll(/[^,\n]+/g, change);

const SAVED = {
  'clean CSV': CSV,
  'a byte-order mark': `\uFEFF${CSV}`,
  'UTF-16': iconv.encode(CSV, 'utf-16le', { addBOM: true }),
  'UTF-16 with no mark': iconv.encode(CSV, 'utf-16be'),
  'UTF-32': iconv.encode(CSV, 'utf-32le', { addBOM: true }),
  'windows-1252': iconv.encode(CSV, 'windows-1252'),
  'accents as separate characters': CSV.normalize('NFD'),
  CRLF: CSV.replaceAll('\n', '\r\n'),
  CR: CSV.replaceAll('\n', '\r'),
  'no last line end': CSV.trim(),
  'a DOS end mark': `${CSV}\x1a`,
  semicolons: CSV.replaceAll(',', ';'),
  tabs: CSV.replaceAll(',', '\t'),
  bars: CSV.replaceAll(',', '|'),
  'a sep= line': `sep=^\n${CSV.replaceAll(',', '^')}`,
  'quotes around all': withCells('"$&"'),
  'spaces around quotes': withCells(' "$&" '),
  'text formulas': withCells('="$&"'),
  'a separator after each row': CSV.replaceAll('\n', ',\n'),
  'title rows': `Delivery report\nDate:,2024-05-14\n\n${CSV}`,
  'empty rows and comments': `${HEADER}\n,,,,,\n${FIRST}# rotated\n${SECOND}\n`,
  'a repeated header': `${HEADER}${FIRST}\uFEFF${HEADER}${SECOND}`,
  'a repeated header in another order': `${HEADER}${FIRST}note,type,ad_id,timestamp,cost_micros,event_id\nb,click,Café,1715558400,5,e-2\n`,
  'a row of totals': `${CSV}Total,,,,250005,\n`,
  'a row of units': `${HEADER},,,UTC,micros,\n${FIRST}${SECOND}`,
  'a code fence': `\`\`\`csv\n${CSV}\`\`\`\n`,
  'other spellings of names': `Event ID, EVENT-TYPE ,creativeId,Event Time (UTC),Cost Micros,note\n${FIRST}${SECOND}`,
  'other spellings of types': CSV.replace('impression', 'IMP').replace('click', 'Click.'),
  'full-width letters and digits': CSV.replace('click', 'ｃｌｉｃｋ').replace('250000', '２５００００'),
  'thousands separators': CSV.replace('250000', '"250,000"'),
  gzip: Buffer.concat([gzipSync(HEADER + FIRST), gzipSync(SECOND)]),
  'JSON Lines': LINES,
  'JSON Lines in UTF-16 with CRLF': iconv.encode(LINES.replaceAll('\n', '\r\n\r\n'), 'utf-16le', { addBOM: true }),
  'JSON Lines with commas': LINES.replaceAll('\n', ',\n').trim(),
  'JSON Lines in a code fence': `\`\`\`json\n${LINES}\`\`\`\n`,
  'JSON with numbers as strings': LINES.replaceAll(/:(\d+)/g, ':"$1"'),
  'JSON with names that change case': LINES.replace('"ad_id"', '"adId"'),
  'indented JSON objects': EVENTS.map((event) => JSON.stringify(event, null, 2)).join('\n'),
  'a JSON array': JSON.stringify(EVENTS, null, 2),
  'a JSON array in an object, an event on each line': `{"events":[\n${LINES.replace('\n', ',\n')}]}`,
  'a JSON array in an object, from its first line on': `{"events":[${LINES.replace('\n', ',\n')}]}`,
  'a JSON array in an object': JSON.stringify({ count: 2, events: EVENTS, next: null }),
};

for (const [name, content] of Object.entries(SAVED)) {
  test(`${name}: the same events`, async () => {
    const { events, problems } = await read(content);
    assert.deepEqual({ events, problems }, { events: EVENTS, problems: [] });
  });
}

test('JSON Lines whose events hold a list are not taken for a wrapped list', async () => {
  const events = EVENTS.map((event) => ({ items: [{ sku: 1 }], ...event }));
  const lines = events.map((event) => JSON.stringify(event));
  const indented = events.map((event) => JSON.stringify(event, null, 2)).join('\n');
  for (const text of [indented, lines.join('\n'), lines.join(',\r\n').replaceAll('ad_id', 'creative_id')]) {
    assert.deepEqual((await read(text)).events, events);
  }
  const broken = await read(lines.join('\n').replace('250000', 'NaN'));
  assert.deepEqual([broken.events, broken.problems.length], [events.slice(1), 1]);
});

const WRAPPED = JSON.stringify({ events: EVENTS });
const polish = iconv.encode(CSV.replace('Café', 'Łódź'), 'windows-1250');
const REFUSED = {
  'no header': [FIRST + SECOND, /--no-header/],
  'no ad column': [CSV.replace('ad_id', 'thing'), /--map ad_id=COLUMN.*"thing"/],
  'two ad columns': ['Ad ID,adid,type\n1,2,click\n', /could be "Ad ID" or "adid"/],
  'no type': ['ad_id,user\n1,2\n', /--type impression/],
  'times under an unknown name': [CSV.replace('timestamp', 'seen'), /timestamp=seen/],
  'times with no offset': [CSV.replaceAll('Z', ''), /--time-zone/],
  'costs with no unit': [CSV.replace('cost_micros', 'price'), /--cost-unit/],
  'an id column of something else': ['id,ad_id,type,n\n7,a,click,1\n7,a,click,2\n', /--map event_id=/],
  'an id in a doubtful code page': [polish, /--encoding/],
  'an id in a code page of two bytes': [iconv.encode(LINES, 'gbk'), /--encoding/],
  'an endless line': [HEADER + 'x'.repeat(3e6), /Line 2 is longer than the limit/],
  'an endless JSON string': [`{"a":"${'x'.repeat(3e6)}`, /over the limit/],
  'two wrapped lists': [`${WRAPPED}\n${WRAPPED}`, /More objects follow the list that ends on line 1/],
  'a second list in the wrapper': [JSON.stringify({ events: EVENTS, more: EVENTS }), /More objects follow/],
  'JSON Lines after a wrapped list': [`${WRAPPED}\n${LINES}`, /More objects follow/],
  'an array after an empty wrapped list': [`{"events":[]}${JSON.stringify(EVENTS)}`, /More objects follow/],
  'deep nesting': ['{"a":'.repeat(1e5), /nests/],
  'too many columns': [','.repeat(20_000), /more than 16384 columns/],
  'quotes that chain every line to the next': [HEADER + 'a","b\n'.repeat(1e5), /quotes do not pair up/],
  'a gzip bomb': [gzipSync(HEADER + FIRST.repeat(5e5)), /gzip bomb/],
  'a gzip that is cut short': [gzipSync(CSV).subarray(0, 60), /cut short/],
  'an old workbook': [Buffer.from('d0cf11e0a1b11ae1', 'hex'), /Save it as xlsx/],
};

for (const [name, [content, cause]] of Object.entries(REFUSED)) {
  test(`${name}: refused with the cause, and nothing is sent`, async () => {
    const { events, error } = await read(content);
    assert.match(error, cause);
    assert.deepEqual(events, []);
  });
}

const BAD_ROWS = [
  ['e-9,click,1.23E+15,1714566896,1,x', /float.*lost digits/],
  ['e-9,click,"1,234,567",1714566896,1,x', /thousands separators/],
  ['e-9,click,#N/A,1714566896,1,x', /spreadsheet's error/],
  ['e-9,click,NULL,1714566896,1,x', /ad_id is missing/],
  ['e-9,view,A,1714566896,1,x', /impression or click, not "view"/],
  ['e-9,click,A,,1,x', /time is missing/],
  ['e-9,click,A,2099-01-01T00:00:00Z,1,x', /"2099-01-01T00:00:00Z" is over 10 minutes ahead/],
  ['e-9,click,A,1714566896,#DIV/0!,x', /cost "#DIV\/0!"/],
  ['e-9,click,A,1714566896,1,250,x', /7 cells for 6 columns/],
  ['e-9,click,A,1714566896,1,"x', /quote is not closed/],
  ['Total War,,A,,1,x', /type is missing/],
  [`e-9,click,A,1714566896,1,${'x'.repeat(70_000)}`, /the limit is 65536/],
];

for (const [row, cause] of BAD_ROWS) {
  test(`the row ${row.slice(0, 45)} is reported with its line, and spoils no other`, async () => {
    const { events, faults } = await read(`${HEADER}${FIRST}${row}\n${SECOND.replace(',b', ',"b"')}`);
    assert.deepEqual(events, EVENTS);
    assert.deepEqual(
      faults.map(({ line }) => line),
      [3],
    );
    assert.match(faults[0].cause, cause);
  });
}

test('a broken JSON line spoils no other', async () => {
  const [first, second] = LINES.split('\n');
  const broken = ['{"ad_id":"a', 'junk', '[INFO] up', '{"ad_id":"a",', '{"ad_id":"a","type":"click"},"cost_micros":5}'];
  const { events, faults } = await read([first, ...broken, second].join('\n'));
  assert.deepEqual(events, EVENTS);
  assert.deepEqual(
    faults.map(({ line }) => line),
    [2, 3, 4, 5, 6],
  );
});

test('a file that is cut short says so', async () => {
  assert.match((await read(CSV.slice(0, -3))).problems[0], /^3: the file ends in the middle/);
  assert.match((await read(JSON.stringify(EVENTS).slice(0, -1))).problems[0], /no closing bracket/);
});

test('--encoding settles a doubtful code page', async () => {
  assert.equal((await read(polish, { encoding: 'windows-1250' })).events[1].ad_id, 'Łódź');
});

test('a code page is found when its first letter comes late', async () => {
  const { events } = await read(iconv.encode(HEADER + FIRST.repeat(4000) + SECOND, 'windows-1252'));
  assert.deepEqual(events.at(-1), EVENTS[1]);
});

test('JSON keeps all digits, nested fields and a field that comes late', async () => {
  const line = '{"ad":{"id":12345678901234567890},"what":[{"is":"click"}]';
  const { events } = await read(`${`${line}}\n`.repeat(3000)}${line},"cost_micros":7}`, { map: { type: 'what.0.is' } });
  const { ad_id, type, cost_micros, what } = events.at(-1);
  assert.deepEqual([ad_id, type, cost_micros, what], ['12345678901234567890', 'click', 7, [{ is: 'click' }]]);
});

test('columns go by number in a file with no header', async () => {
  const map = { event_id: '1', type: '2', ad_id: '3', timestamp: '4', cost_micros: '5' };
  const { events } = await read(FIRST + SECOND, { header: false, map });
  assert.deepEqual(
    events,
    EVENTS.map(({ note, ...event }) => ({ ...event, column_6: note })),
  );
});

test('a date and a time of day in two columns are joined', async () => {
  const { events } = await read('Date,Time,ad,type\n2024-05-01,12:34:56,14.0,click\n', { timeZone: 'UTC' });
  assert.deepEqual([events[0].timestamp, events[0].ad_id], [1714566896000, '14']);
});

test('a clicked row is an impression and a click, and its cost counts once', async () => {
  const csv = 'ad_id,type,won,cost_micros\na,banner,1,5\nb,banner,no,7\nc,banner,2,9\n';
  const costs = async (costOn) => {
    const { events, problems } = await read(csv, { clicked: 'won', costOn });
    assert.match(problems.join(), /^4: clicked must be/);
    assert.equal(events[0].source_type, 'banner');
    return events.map(({ ad_id, type, cost_micros }) => `${ad_id} ${type} ${cost_micros ?? 0}`);
  };
  assert.deepEqual(await costs(undefined), ['a impression 5', 'a click 0', 'b impression 7']);
  assert.deepEqual(await costs('click'), ['a impression 0', 'a click 5', 'b impression 0']);
});
