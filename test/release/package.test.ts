import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { test } from 'node:test';
import { markOf } from '../../infra/embedded/process-mark.ts';
import { followGuide } from '../support/guide.ts';
import { launch, readStackFile, succeed, temporaryDirectory } from '../support/up.ts';

/** Without the Node 24 that npm puts first, so the machine's own Node starts the package. */
const PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes('node_modules'))
  .join(delimiter);

const SEND = `import { AdtallyClient } from 'adtally';
const click = { event_id: 'e-1', type: 'click', ad_id: 'A42', cost_micros: 250000 };
await new AdtallyClient({ url: process.argv[2] }).send([click, click]);`;

const TYPED = `import { AdtallyClient, type AdEvent, type AggregateRecord } from 'adtally';
import { startStack } from 'adtally/testing';
export const event: AdEvent = { event_id: 'e', type: 'click', ad_id: 'a' };
// @ts-expect-error
export const wrong: AdEvent = { event_id: 'e', type: 'view', ad_id: 'a' };
export const cost = (record: AggregateRecord): bigint => record.cost_micros;
export const accepted: number = (await new AdtallyClient({ url: '' }).send(event)).accepted;
// @ts-expect-error
await startStack({ services: ['nothing'] });`;

const HARNESS = `import { startStack } from 'adtally/testing';
await using stack = await startStack({ services: ['ingest', 'aggregator', 'budget'] });
await stack.send({ event_id: 'e-1', type: 'click', ad_id: 'A42', cost_micros: 7 });
await stack.drain();
console.log(String((await stack.spend('A42')).spend_micros));`;

// ADTALLY_TEST_PACKAGE may name another source than a new tarball, such as git+file:///path/to/adtally.
test('the package, installed outside the checkout', { timeout: 600_000 }, async (t) => {
  let up;
  t.after(() => up?.ctrlC());
  const cwd = temporaryDirectory(t);
  const options = { cwd, env: { PATH } };
  const write = (name, text) => (writeFileSync(join(cwd, name), text), name);
  const adtally = join(cwd, 'node_modules/.bin/adtally');

  let source = process.env.ADTALLY_TEST_PACKAGE;
  if (!source) {
    await succeed(['npm', 'pack', '--pack-destination', cwd], { env: { PATH } });
    source = `./${readdirSync(cwd)[0]}`;
  }
  write('package.json', '{"private":true,"type":"module"}');
  await succeed(['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source], options);
  t.diagnostic(`Started by Node ${(await succeed(['node', '--version'], options)).trim()}`);

  await t.test(
    'follows the first guide, counts what its client sends and what it imports, and serves the dashboard',
    async () => {
      up = launch([adtally, 'up', '--port', '0'], { cwd, env: { PATH, ADTALLY_ARCHIVE_DIR: 'archive' } });
      await up.says(/adtally is ready/);
      const stack = readStackFile(join(cwd, '.adtally'));
      await followGuide('first-campaign', { ...options, urls: stack, adtally: ['npx', '--no', 'adtally'] });
      await succeed(['node', write('send.js', SEND), stack.ingest], options);
      const log = write('log.csv', 'event_id,type,ad_id,cost_micros\ne-1,click,A42,250000\ne-2,click,A42,5\n');
      await succeed([adtally, 'import', log, '--wait'], options);
      const { totals } = JSON.parse(await succeed([adtally, 'report', '--ad', 'A42', '--json'], options));
      assert.deepEqual([totals.clicks, totals.spend_micros], [2, 250_005]);

      const page = await (await fetch(stack.reports)).text();
      const files = [...page.matchAll(/<(?:script|link)[^>]* (?:src|href)="(?!data:)([^"]+)"/g)].map(
        ([, path]) => path,
      );
      assert.ok(files.length > 0);
      for (const path of [...files, 'docs'])
        assert.equal((await fetch(new URL(path, stack.reports))).status, 200, path);

      assert.equal((await up.ctrlC()).code, 0);
      assert.deepEqual(Object.values(stack.pids).filter(markOf), []);
    },
  );

  await t.test('has examples in the help of every command', async () => {
    const help = await succeed([adtally, '--help'], options);
    const commands = [...help.split('Commands:')[1].matchAll(/^ {2}(?!help|adtally)([a-z-]+)/gm)].map(
      ([, name]) => name,
    );
    assert.ok(commands.includes('up'));
    for (const name of commands) assert.match(await succeed([adtally, name, '--help'], options), /Examples?:/, name);
  });

  await t.test('names the libraries that it has copies of, with their licences', () => {
    const notices = readFileSync(join(cwd, 'node_modules/adtally/dist/LICENSES.txt'), 'utf8');
    for (const name of ['fastify', 'find-my-way', 'pg']) {
      assert.ok(notices.includes(readFileSync(`node_modules/${name}/LICENSE`, 'utf8').trim()), name);
    }
  });

  await t.test('gives TypeScript its types', async () => {
    const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022'];
    const types = ['--types', 'node', '--typeRoots', resolve('node_modules/@types')];
    await succeed(
      [process.execPath, resolve('node_modules/typescript/bin/tsc'), ...flags, ...types, write('typed.ts', TYPED)],
      options,
    );
  });

  await t.test('lends its harness to the tests of its users', async () => {
    const env = { ADTALLY_TEST_ENGINES: process.env.ADTALLY_TEST_ENGINES };
    assert.equal(await succeed([process.execPath, write('harness.js', HARNESS)], { cwd, env }), '7\n');
  });
});
