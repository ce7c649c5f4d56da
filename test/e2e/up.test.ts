import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { markOf } from '../../infra/embedded/process-mark.ts';
import { SERVICE_NAMES } from '../../shared/runtime/service.ts';
import { eventually, lacksJava } from '../../testing/index.ts';
import { urlsFor, visit } from '../support/tracking.ts';
import { adtally, fetchJson, readStackFile, SLOW_MS, temporaryDirectory } from '../support/up.ts';

const skip = await lacksJava();
const SERVICES = SERVICE_NAMES.toSorted();
const click = (id) => ({ event_id: id, type: 'click', ad_id: 'A42', cost_micros: 250_000 });
const running = (pids) => Object.keys(pids).filter((name) => markOf(pids[name]));

// The limit covers four starts of a whole stack, which on a busy machine take a minute each.
test('adtally up', { skip, timeout: 6 * SLOW_MS }, async (t) => {
  let up;
  t.after(() => up?.ctrlC());
  // As root, the user that runs Postgres cannot enter this folder.
  const cwd = temporaryDirectory(t);
  const dataDir = join(cwd, 'my dätä');
  const start = async (args, env) => {
    up = adtally(['up', '--port', '0', '--data-dir', 'my dätä', ...args], { cwd, env });
    await up.says(/Ctrl-C stops everything/);
    return readStackFile(dataDir);
  };
  const bills = (stack, clicks) =>
    eventually(async () => {
      assert.equal((await fetchJson(`${stack.budget}/v1/ads/A42/spend`)).spend_micros, clicks * 250_000);
      assert.equal((await fetchJson(`${stack.reports}/v1/report?ad_id=A42`)).totals.clicks, clicks);
    }, SLOW_MS);
  let stack = await start(['--demo'], { ADTALLY_ARCHIVE_DIR: 'archive' });

  await t.test('tells its owner alone where every part is', () => {
    assert.equal(statSync(join(dataDir, 'stack.json')).mode & 0o777, 0o600);
    assert.deepEqual(running(stack.pids).sort(), [...SERVICES, 'clickhouse', 'kafka', 'postgres', 'up'].sort());
    assert.deepEqual(Object.keys(stack.urls).sort(), SERVICES);
    assert.match(stack.kafka, /^127\.0\.0\.1:\d+$/);
    assert.equal(stack.settings.ADTALLY_ARCHIVE_DIR, join(realpathSync(cwd), 'archive'));
  });

  await t.test('bills the click of the curl line that it prints once, however often it is sent', async () => {
    const [, url, body] = /curl (\S+) .* -d '(.*)'/.exec(up.output);
    for (let copy = 0; copy < 2; copy++) await fetchJson(url, { body: JSON.parse(body) });
    await bills(stack, 1);
  });

  await t.test("opens the demo on several advertisers' history, with last month closed", async () => {
    await up.says(/The demo is ready/);
    const { statements } = await fetchJson(`${stack.budget}/v1/advertisers/stride/statements`);
    assert.deepEqual(
      statements.map(({ status, billed_micros }) => [status, billed_micros > 0]),
      [['closed', true]],
    );
    await eventually(async () => {
      const { rows } = await fetchJson(`${stack.reports}/v1/report?granularity=day&group_by=advertiser`);
      assert.ok(rows.length >= 4 * 28);
    });
  });

  await t.test('shows in the demo that repeats are not counted', () =>
    eventually(() => {
      const rows = [...up.output.matchAll(/^ +([\d,]+) +([\d,]+) +([\d,]+) /gm)];
      const [sent, repeats, counted] = rows
        .at(-1)
        .slice(1)
        .map((cell) => Number(cell.replaceAll(',', '')));
      assert.ok(repeats > 0);
      assert.equal(counted, sent - repeats);
    }),
  );

  await t.test('runs a tracker that takes the key in stack.json', async () => {
    const { impression } = urlsFor(stack.tracker, 'tracked', {}, stack.settings.ADTALLY_TRACKING_KEYS);
    assert.equal((await visit(impression)).status, 200);
  });

  await t.test("shows the demo's bots as invalid", () =>
    eventually(async () => {
      const { totals } = await fetchJson(`${stack.reports}/v1/report?campaign_id=demo`);
      assert.ok(totals.invalid_impressions > 0 && totals.invalid_clicks > 0);
    }),
  );

  await t.test("credits the demo's orders to its ads", () =>
    eventually(async () => {
      const { totals } = await fetchJson(`${stack.reports}/v1/report?campaign_id=demo&include=sales`);
      assert.ok(totals.orders > 0 && totals.roas > 0);
    }),
  );

  await t.test('refuses a data directory that is in use, and leaves its stack alone', async () => {
    const { code, output } = await adtally(['up', '--port', '0', '--data-dir', dataDir]).ended;
    assert.equal(code, 1);
    assert.match(output, new RegExp(`in use by "adtally up", process ${stack.pids.up}`));
    assert.deepEqual(readStackFile(dataDir), stack);
  });

  await t.test('starts every part again after a SIGKILL, at the same address', async () => {
    const { up: own, ...parts } = stack.pids;
    for (const pid of Object.values(parts)) process.kill(pid, 'SIGKILL');
    await eventually(() => fetchJson(`${stack.ingest}/v1/events`, { body: [click('e-1'), click('e-2')] }), SLOW_MS);
    await bills(stack, 2);
    stack = await eventually(() => {
      const now = readStackFile(dataDir);
      assert.equal(running(now.pids).length, Object.keys(parts).length + 1);
      return now;
    });
    assert.equal(stack.pids.up, own);
  });

  await t.test('recovers with all its data after a SIGKILL of itself, even past a frozen part', async () => {
    const before = stack.pids;
    process.kill(before.postgres, 'SIGSTOP');
    process.kill(before.up, 'SIGKILL');
    await up.ended;
    stack = await start([]);
    assert.deepEqual(running(before), []);
    assert.equal(stack.pids.archiver, undefined);
    await fetchJson(`${stack.ingest}/v1/events`, { body: [click('e-2'), click('e-3')] });
    await bills(stack, 3);
  });

  await t.test('leaves no process behind after Ctrl-C', async () => {
    const { code, output } = await up.ctrlC();
    assert.equal(code, 0, output);
    assert.deepEqual(running(stack.pids), []);
    assert.ok(!existsSync(join(dataDir, 'stack.json')));
  });

  await t.test('stops, and says why, when its data directory is deleted', async () => {
    stack = await start([]);
    rmSync(dataDir, { recursive: true, maxRetries: 10 });
    const { code, output } = await up.ended;
    assert.equal(code, 1, output);
    assert.match(output, /my dätä was deleted or moved while it ran\.\n$/);
    assert.deepEqual(running(stack.pids), []);
  });
});

async function refusal(t, args, env) {
  const cwd = temporaryDirectory(t);
  const { code, output } = await adtally(['up', ...args], { cwd, env }).ended;
  assert.equal(code, 1, output);
  assert.doesNotMatch(output, /^\s+at /m);
  return { output, cwd };
}

test('a busy port is named before anything starts', async (t) => {
  await using server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const { output, cwd } = await refusal(t, ['--port', String(port)]);
  assert.match(output, new RegExp(`Port ${port}, which ingest needs, is in use.*--port 0`));
  assert.deepEqual(readdirSync(join(cwd, '.adtally')), ['embedded.json']);
});

test('missing Java or Maven is named, with what to install', { skip }, async (t) => {
  const { output } = await refusal(t, ['--port', '0'], { PATH: '/nowhere', JAVA_HOME: '' });
  assert.match(output, /needs Java 17 or later, and none was found\. Install it/);

  const settings = spawnSync('java', ['-XshowSettings:properties', '-version'], { encoding: 'utf8' }).stderr;
  const env = {
    PATH: '/nowhere',
    JAVA_HOME: /java\.home = (.*)/.exec(settings)[1],
    XDG_CACHE_HOME: temporaryDirectory(t),
  };
  assert.match((await refusal(t, ['--port', '0'], env)).output, /mvn is not on the PATH\. Install it/);
});

test('the demo sends nothing to a store of the user', async (t) => {
  const { output } = await refusal(t, ['--demo'], { ADTALLY_POSTGRES_URL: 'postgres://127.0.0.1:1/real' });
  assert.match(output, /Unset ADTALLY_POSTGRES_URL/);
});
