import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MAX_QUERY_BYTES, readStatement } from '../../../infra/embedded/clickhouse/statement.ts';

function split(text) {
  const bytes = Buffer.from(text);
  const { sql, data } = readStatement(bytes);
  return data && [sql.trim(), data.clauses.trim(), data.format, bytes.toString('utf8', data.startByte)];
}

test('the data of an INSERT starts after its format, wherever else the words appear', () => {
  assert.deepEqual(split('INSERT INTO t FORMAT CSV \r\n\n1;2'), ['INSERT INTO t', '', 'CSV', '\n1;2']);
  assert.deepEqual(split('insert into db.format (values) values(1)'), [
    'insert into db.format (values)',
    '',
    'Values',
    '(1)',
  ]);
  assert.deepEqual(split("/* FORMAT x */ INSERT INTO `é FORMAT` SETTINGS a = 'VALUES\\'' FORMAT TSV é"), [
    '/* FORMAT x */ INSERT INTO `é FORMAT`',
    "SETTINGS a = 'VALUES\\''",
    'TSV',
    'é',
  ]);
  assert.equal(split('INSERT INTO t SELECT * FROM values(1) FORMAT CSV'), undefined);
});

test('a second statement is refused, and a semicolon in text or at the end is not one', () => {
  assert.throws(() => split('SELECT 1; SELECT 2'), /Multi-statements/);
  assert.equal(split('SELECT \';\', $$;$$, "a;" -- ; x\n; ; /* y */'), undefined);
  assert.throws(() => split(' -- nothing'), /Empty query/);
});

test('a statement has a limit of size, and data has none', () => {
  const long = 'x'.repeat(4 * MAX_QUERY_BYTES);
  assert.throws(() => split(`SELECT '${long}'`), /Max query size/);
  assert.equal(split(`INSERT INTO t FORMAT CSV\n'${long}`)[3], `'${long}`);
});
