import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { after, test } from 'node:test';
import { createClient } from '@clickhouse/client';
import { startClickHouse } from '../../infra/embedded/clickhouse.ts';
import { eventually } from '../../testing/index.ts';

const dataDir = mkdtempSync(join(tmpdir(), "adtally's ä "));
const engine = await startClickHouse({ dataDir, password: 'p@ss:word' });
const { origin } = new URL(engine.address);
const client = createClient({ url: engine.address, max_open_connections: 20, log: { level: 127 } });
const LOGIN = { 'x-clickhouse-user': 'default', 'x-clickhouse-key': 'p@ss:word' };

after(async () => {
  await client.close();
  await engine.stop();
  rmSync(dataDir, { recursive: true });
});

const rows = async (query, options) => (await client.query({ query, format: 'JSONEachRow', ...options })).json();
const table = (name) =>
  client.command({ query: `CREATE TABLE ${name} (n UInt64, s String) ENGINE MergeTree ORDER BY n` });

async function ask(parameters, { headers = LOGIN, ...init } = {}) {
  const method = init.body === undefined ? 'GET' : 'POST';
  const response = await fetch(`${origin}/?${new URLSearchParams(parameters)}`, { method, headers, ...init });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

test('a ping needs no password, and a query needs the right one in any of three places', async () => {
  assert.equal(await (await fetch(`${origin}/ping`)).text(), 'Ok.\n');
  const query = 'SELECT 1';
  assert.equal((await ask({ query }, { headers: {} })).status, 401);
  assert.equal((await ask({ query, password: 'wrong' }, { headers: {} })).status, 403);
  assert.equal((await ask({ query, user: 'other', password: 'p@ss:word' }, { headers: {} })).status, 403);
  assert.equal((await ask({ query, password: 'p@ss:word' }, { headers: {} })).text, '1\n');
  assert.equal((await ask({ query })).text, '1\n');
  assert.deepEqual(await rows('SELECT currentDatabase() AS name'), [{ name: 'adtally' }]);
});

test('the format is that of the statement, else of the request, else TabSeparated', async () => {
  assert.equal((await ask({ query: "SELECT 1, 'a'" })).text, '1\ta\n');
  assert.equal((await ask({ query: "SELECT 1, 'a'", default_format: 'CSV' })).text, '1,"a"\n');
  const { text, headers } = await ask({ default_format: 'CSV' }, { body: 'SELECT 1 AS format FORMAT JSONCompact;' });
  assert.deepEqual(JSON.parse(text).data, [[1]]);
  assert.equal(headers.get('content-type'), 'application/json; charset=UTF-8');
});

test('an empty result with totals is valid JSON', async () => {
  const query = 'SELECT number, count() AS n FROM numbers(0) GROUP BY number WITH TOTALS';
  const { data, totals } = JSON.parse((await ask({ query, default_format: 'JSON' })).text);
  assert.deepEqual([data, totals], [[], { number: 0, n: 0 }]);
  assert.deepEqual(JSON.parse((await ask({ query: `${query} FORMAT JSONCompact` })).text).totals, [0, 0]);
});

test('parameters and settings of requests that run side by side never mix', async () => {
  const query = "SELECT {text:String} AS text, {list:Array(String)} AS list, getSetting('max_block_size') AS size";
  const check = async (index) => {
    const text = `it's \\ a\t"tab"\n; -- é\0 ${index}`;
    const options = { query_params: { text, list: [text] }, clickhouse_settings: { max_block_size: `${index + 1}` } };
    assert.deepEqual(await rows(query, options), [{ text, list: [text], size: index + 1 }]);
  };
  await Promise.all(Array.from({ length: 200 }, (_, index) => check(index)));
  await assert.rejects(rows('SELECT {text:String}'), { type: 'UNKNOWN_QUERY_PARAMETER' });
});

test('a compressed insert of 300,000 rows goes in whole, and survives a SIGKILL', async () => {
  await table('big');
  const zipping = createClient({ url: engine.address, compression: { request: true, response: true } });
  const values = Array.from({ length: 300_000 }, (_, index) => ({ n: index + 1, s: ';' }));
  await zipping.insert({ table: 'big', values, format: 'JSONEachRow' });
  await engine.parts[0].kill('SIGKILL');
  await engine.parts[0].start();
  const result = await zipping.query({ query: 'SELECT count(), sum(n) FROM big', format: 'CSV' });
  assert.equal(await result.text(), '300000,45000150000\n');
  assert.deepEqual(readdirSync(join(dataDir, 'clickhouse', 'spool')), []);
  await zipping.close();
});

test('data goes in by every way that curl sends it', async () => {
  await table('ways');
  const requests = [
    [{}, "INSERT INTO ways VALUES (1, 'a;b'), (2, concat('c', 'd'));"],
    [{ query: 'INSERT INTO ways VALUES' }, "(3, '')"],
    [{ query: 'INSERT INTO ways (n) SETTINGS async_insert = 0 FORMAT JSONEachRow' }, '{"n":4}\n\n{"n":5}'],
    [{ query: 'insert into ways format RowBinary' }, Buffer.of(10, 0, 0, 0, 0, 0, 0, 0, 2, 0, 255)],
    [{}, "INSERT INTO ways SELECT 7, 'FORMAT CSV'"],
    [{ query: 'INSERT INTO ways FORMAT CSV' }, ''],
  ];
  for (const [parameters, body] of requests) {
    assert.equal((await ask({ database: 'adtally', ...parameters }, { body })).text, '');
  }
  const { text } = await ask({ query: 'SELECT n, hex(s) FROM adtally.ways ORDER BY n' });
  assert.equal(text, '1\t613B62\n2\t6364\n3\t\n4\t\n5\t\n7\t464F524D415420435356\n10\t00FF\n');
});

test('an insert that is cut off or malformed adds nothing', async () => {
  await table('none');
  const values = Readable.from(
    (async function* () {
      for (let n = 0; n < 50_000; n++) yield { n, s: 'cut' };
      await eventually(() => assert.equal(readdirSync(join(dataDir, 'clickhouse', 'spool')).length, 1));
      throw new Error('cut off');
    })(),
  );
  await assert.rejects(client.insert({ table: 'none', values, format: 'JSONEachRow' }), /cut off/);
  const malformed = await ask({ query: 'INSERT INTO adtally.none FORMAT CSV' }, { body: '1,a\nx,b\n' });
  assert.equal(malformed.status, 400);
  const notGzip = { body: '1,a\n', headers: { ...LOGIN, 'content-encoding': 'gzip' } };
  assert.equal((await ask({ query: 'INSERT INTO adtally.none FORMAT CSV' }, notGzip)).status, 500);
  await eventually(() => assert.deepEqual(readdirSync(join(dataDir, 'clickhouse', 'spool')), []));
  assert.deepEqual(await rows('SELECT * FROM none'), []);
});

test("errors have ClickHouse's code, name and status", async () => {
  await assert.rejects(rows('SELECT * FROM nowhere'), { code: '60', type: 'UNKNOWN_TABLE' });
  await assert.rejects(rows('SELECT throwIf(number = 100000) FROM numbers(200000)'), { code: '395' });
  const cases = [
    [{ query: 'SELEC 1' }, 400, '62'],
    [{ query: "INSERT INTO t SELECT * FROM input('n UInt8') FORMAT CSV 1" }, 501, '48'],
    [{ query: 'SELECT 1; SELECT 2' }, 400, '62'],
    [{ query: 'SELECT 1', database: 'nowhere' }, 404, '81'],
    [{ query: 'SELECT 1', no_such_setting: '1' }, 404, '115'],
    [{ query: 'SELECT 1', 'a=1; --': '1' }, 404, '115'],
    [{ query: 'CREATE DATABASE by_get', readonly: '0' }, 500, '164'],
  ];
  for (const [parameters, status, code] of cases) {
    const answer = await ask(parameters);
    assert.deepEqual([answer.status, answer.headers.get('x-clickhouse-exception-code')], [status, code], answer.text);
  }
});

test('an endless query blocks no insert, and ends when its client leaves', async () => {
  await table('meanwhile');
  const query = 'SELECT sum(sleepEachRow({pause:Float64})) FROM system.numbers';
  const leave = new AbortController();
  const parameters = {
    query,
    param_pause: '0.01',
    max_block_size: '1',
    cancel_http_readonly_queries_on_client_close: '1',
  };
  const endless = assert.rejects(ask(parameters, { signal: leave.signal }), { name: 'AbortError' });
  const running = () => rows("SELECT 1 FROM system.processes WHERE query LIKE 'SELECT sum%'");
  await eventually(async () => assert.equal((await running()).length, 1));
  await client.insert({ table: 'meanwhile', values: [{ n: 1 }], format: 'JSONEachRow' });
  assert.deepEqual(await rows('SELECT n FROM meanwhile WHERE n = {n:UInt8}', { query_params: { n: 1 } }), [{ n: 1 }]);
  assert.equal((await running()).length, 1);
  leave.abort();
  await endless;
  await eventually(async () => assert.deepEqual(await running(), []));
});

test('a session keeps its temporary tables to itself', async () => {
  await ask({ session_id: 'a' }, { body: 'CREATE TEMPORARY TABLE mine AS SELECT 7' });
  assert.equal((await ask({ session_id: 'a' }, { body: 'SELECT * FROM mine' })).text, '7\n');
  assert.equal((await ask({ session_id: 'b' }, { body: 'SELECT * FROM mine' })).status, 404);
});

test('inserts are synced to disk', async () => {
  const query =
    "SELECT value FROM system.merge_tree_settings WHERE name IN ('fsync_after_insert', 'fsync_part_directory')";
  assert.equal((await ask({ query })).text, '1\n1\n');
});

test('a path that the engine would read as a pattern, and so lose inserts, is refused', async () => {
  await assert.rejects(startClickHouse({ dataDir: join(dataDir, '{a,b}'), password: 'p' }), /with no \*, \? or \{/);
});
