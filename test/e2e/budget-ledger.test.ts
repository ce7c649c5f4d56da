import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import fc from 'fast-check';
import { putAdvertiser } from '../../services/budget/catalog/advertisers.ts';
import { putCampaign } from '../../services/budget/catalog/put-campaign.ts';
import { CatalogPublisher } from '../../services/budget/catalog/publisher.ts';
import { readProgress } from '../../services/budget/ledger/accounts.ts';
import { addAdjustment } from '../../services/budget/ledger/adjustments.ts';
import { readDays } from '../../services/budget/ledger/history.ts';
import { pruneLedger } from '../../services/budget/ledger/retention.ts';
import { addWebhook } from '../../services/budget/webhooks/registry.ts';
import { HaltError } from '../../shared/runtime/errors.ts';
import { DAY_MS, MINUTE_MS } from '../../shared/runtime/time.ts';
import { assertTotals, changePriceAt, neverAborted, openBooks, storedSpend } from '../support/budget/books.ts';
import { batch, minuteOf, record } from '../support/budget/records.ts';

let books, pool, store;
before(async () => {
  books = await openBooks();
  [pool, store] = [books.pool, books.stores[0]];
});
after(() => books?.close());

const spendOf = (scope, id) => storedSpend(pool, scope, id);
const count = async (sql) => Number((await pool.query(`SELECT count(*) FROM ${sql}`)).rows[0].count);
const prune = () => pruneLedger(pool, 2 * DAY_MS, neverAborted);
const MAY = Date.parse('2024-05-01T12:00:00Z');

test('a record is billed at its highest revision, whatever the repeats, routes and order', async () => {
  const first = record('once', MAY, { clicks: 1, cost_micros: 10n });
  const last = record('once', MAY, { record_uuid: first.record_uuid, clicks: 3, cost_micros: 30n });
  await store.apply([batch([first])]);
  await store.apply([
    batch([first]),
    batch([last], { stream: 'closed' }),
    batch([last], { cluster: 'mirror', partition: 3 }),
  ]);
  await store.apply([batch([first])]);
  await store.apply([batch([last], { stream: 'closed' })]);
  assert.equal(await spendOf('ad', 'once'), 30n);
});

test('the repeat of a late record is passed over, unless it was only mirrored or a write has failed since', async () => {
  const [own, mirrored] = ['again-own', 'again-mirrored'].map((ad) => record(ad, MAY, { clicks: 1, late: true }));
  const stored = () => count(`ledger WHERE ad_id LIKE 'again-%' AND closed_partition IS NOT NULL`);
  const close = () => store.apply([batch([own, mirrored], { stream: 'closed', partition: 9 })]);
  await store.apply([batch([own], { partition: 9 }), batch([mirrored], { cluster: 'mirror' })]);
  await pool.query(`DELETE FROM ledger WHERE ad_id = 'again-own'`);
  await close();
  assert.equal(await stored(), 1);
  await assert.rejects(store.apply([batch([{ ...own, record_uuid: 'none' }])]), /uuid/);
  await close();
  assert.equal(await stored(), 2);
});

test('a read of a position that fails makes the next write fail, so that the feed looks for a failover', async () => {
  const late = record('after-failover', MAY, { clicks: 1, late: true });
  const close = () => store.apply([batch([late], { stream: 'closed', partition: 8 })]);
  await store.apply([batch([late], { partition: 8 })]);
  await pool.query(`DELETE FROM ledger WHERE ad_id = 'after-failover'`);
  await assert.rejects(store.position({ cluster: 'default', stream: 'live', partition: 'none' }), /integer/);
  await assert.rejects(close(), /integer/);
  await close();
  assert.equal(await count(`ledger WHERE ad_id = 'after-failover'`), 1);
});

test('sums are exact past 2^63, and any ad id is stored as it is', async () => {
  const adIds = ['NULL', 'a,"b"\\{c}', " '; -- ", '広告😀'];
  await putCampaign(pool, 'huge', { ad_ids: adIds });
  await store.apply([
    batch(adIds.map((id) => record(id, MAY, { region: 'NULL', clicks: 1, cost_micros: 2n ** 63n + 1n }))),
  ]);
  for (const id of adIds) assert.equal(await spendOf('ad', id), 9_223_372_036_854_775_809n);
  assert.equal(await spendOf('campaign', 'huge'), 36_893_488_147_419_103_236n);
});

test('ad ids that need no escape are stored as they are too, whatever they look like in an array', async () => {
  const adIds = ['null', 'a,b', '{c}', ' d ', "e'; --", '{', '広告'];
  await store.apply([batch(adIds.map((id) => record(id, MAY, { clicks: 1, cost_micros: 7n })))]);
  for (const id of adIds) assert.equal(await spendOf('ad', id), 7n, id);
});

test('spend falls on local days of 23 and 25 hours, and at offsets of 45 minutes', async () => {
  for (const [time_zone, day, start, hours] of [
    ['America/New_York', '2024-03-10', '2024-03-10T05:00:00Z', 23],
    ['America/New_York', '2024-11-03', '2024-11-03T04:00:00Z', 25],
    ['Asia/Kathmandu', '2024-05-01', '2024-04-30T18:15:00Z', 24],
  ]) {
    const id = `zone-${day}`;
    await putCampaign(pool, id, { time_zone, ad_ids: [id] });
    const minutes = Array.from({ length: hours * 60 + 2 }, (_, index) => Date.parse(start) + (index - 1) * MINUTE_MS);
    await store.apply([batch(minutes.map((minute) => record(id, minute, { impressions: 1, cost_micros: 1n })))]);
    const days = await readDays(pool, 'campaign', id, {}, 10);
    assert.deepEqual(
      days.map((each) => each.spend_micros),
      [1n, BigInt(hours * 60), 1n],
    );
    assert.equal(days[1].day, day);
  }
});

test('two instances that apply records in any order, during edits and pruning, give exact totals and no deadlock', async () => {
  await addWebhook(pool, 'https://never-called.invalid/', [1, 50]);
  const ZONES = ['Pacific/Chatham', 'America/Los_Angeles', 'Asia/Kathmandu', 'UTC'];
  for (const seed of [1, 2, 3]) {
    const prefix = `race${seed}-`;
    const draws = fc.sample(fc.noBias(fc.nat(1e9)), { seed, numRuns: 50_000 });
    const below = (limit) => draws.pop() % limit;
    const shuffled = (items) =>
      items
        .map((item) => [below(1e9), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item);
    const chunks = (items, size) =>
      Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));

    // Minutes around now, so that price changes cut through them, and over the days before.
    const minutes = [...Array(12).keys()].map((index) => Date.now() + (index < 6 ? index : -index * 431) * MINUTE_MS);
    const finals = [];
    const revisions = [];
    for (let index = 0; index < 400; index++) {
      let latest = record(`${prefix}ad${below(40)}`, minutes[below(12)], { region: prefix });
      for (let step = below(4); step >= 0; step--) {
        latest = record(latest.ad_id, latest.bucket_minute, {
          ...latest,
          impressions: latest.impressions + 1 + below(50),
          clicks: latest.clicks + below(4),
          invalid_clicks: latest.invalid_clicks + below(2),
          cost_micros: latest.cost_micros + BigInt(below(1e6)),
        });
        revisions.push(latest);
      }
      finals.push(latest);
    }

    const apply = async (instance, own) => {
      for (const records of chunks(shuffled(revisions.filter((_, index) => index % 3 !== own)), 40)) {
        await instance.apply(shuffled(chunks(records, 10).map((part, partition) => batch(part, { partition }))));
      }
    };
    const close = async () => {
      const inOrder = finals.toSorted((a, b) => a.received_minute.localeCompare(b.received_minute));
      for (const records of chunks(inOrder, 40)) {
        await books.stores[below(2)].apply([batch(records, { cluster: prefix, stream: 'closed' })]);
        await prune();
      }
    };
    const edit = async (parity) => {
      for (let step = 0; step < 16; step++) {
        const number = (step % 4) * 2 + parity;
        const id = `${prefix}campaign${number}`;
        const billing = [
          { model: 'auction' },
          { model: 'cpc', price_micros: 7n + BigInt(step) },
          { model: 'cpm', price_micros: 3000n },
        ];
        const first = {
          time_zone: ZONES[number % 4],
          ...(number < 4 && { advertiser_id: `${prefix}advertiser${number % 2}` }),
        };
        await putCampaign(pool, id, {
          ...(step < 4 && first),
          ...(step >= 8 && number >= 6 && { advertiser_id: `${prefix}late${number}` }),
          billing: billing[below(3)],
          daily_budget_micros: BigInt(below(1e7)),
          ad_ids: [`${prefix}ad${number * 4 + Math.floor(step / 4)}`],
        });
        await addAdjustment(pool, {
          campaign_id: id,
          idempotency_key: `${step}`,
          amount_micros: BigInt(below(99) - 100),
          reason: 'r',
        });
      }
    };
    await Promise.all([apply(books.stores[0], 0), apply(books.stores[1], 1), close(), edit(0), edit(1)]);
    await assertTotals(pool, prefix, finals);
    assert.ok((await count(`ledger_sums WHERE ad_id LIKE '${prefix}%'`)) > 0);
  }
});

test('a change of zone or advertiser before any spend moves the free impressions with it', async () => {
  const records = [0, 7, 13].map((hours) => record('move-ad', MAY + hours * 60 * MINUTE_MS, { impressions: 5 }));
  await putCampaign(pool, 'move-c', { ad_ids: ['move-ad'], advertiser_id: 'move-1' });
  await store.apply([batch(records)]);
  await putCampaign(pool, 'move-c', { time_zone: 'Pacific/Chatham', advertiser_id: 'move-2' });
  await putAdvertiser(pool, 'move-2', { time_zone: 'America/Los_Angeles' });
  await assertTotals(pool, 'move-', records);
});

test('a pruned record is not billed again by any route, and an unbilled one is not dropped', async () => {
  const own = { cluster: 'keep', stream: 'closed' };
  const make = (ad, time) => record(`keep-${ad}`, time, { region: 'keep', clicks: 1, cost_micros: 5n });
  const [old, fresh, lagging, mirrored] = [
    make('a', MAY),
    make('a', Date.now()),
    make('b', MAY),
    make('b', Date.now()),
  ];
  const kept = () => count(`ledger WHERE region = 'keep'`);

  await store.apply([batch([old], own), batch([fresh, mirrored], { cluster: 'keep' })]);
  await store.apply(
    [0, 1].map((partition) => batch([fresh, mirrored], { cluster: 'other', stream: 'closed', partition })),
  );
  await prune();
  assert.equal(await kept(), 3, 'neither the live topic nor a mirror moves a horizon');

  await store.apply([batch([fresh], own)]);
  await prune();
  assert.equal(await kept(), 2);

  await store.apply([
    batch([old], own),
    batch([old], { cluster: 'keep' }),
    batch([old], { cluster: 'other', partition: 2 }),
  ]);
  const lateForOldMinute = { ...make('a', MAY), late: true, received_minute: minuteOf(Date.now()) };
  const otherRegion = { ...make('a', MAY), region: 'elsewhere' };
  await store.apply([batch([lagging], { ...own, partition: 1 }), batch([lateForOldMinute, otherRegion], own)]);
  await prune();
  assert.equal(await kept(), 4, "one partition's horizon prunes no other");
  await assertTotals(pool, 'keep-', [old, fresh, lagging, mirrored, lateForOldMinute, otherRegion]);
});

test('pruned sums still give exact prices and local days to an ad that joins later', async () => {
  const startMs = Date.parse('2024-11-02T12:00:00Z');
  for (const [id, time_zone] of [
    ['sums-nepal', 'Asia/Kathmandu'],
    ['sums-cuba', 'America/Havana'],
  ]) {
    await putCampaign(pool, id, { time_zone, billing: { model: 'cpc', price_micros: 3n }, ad_ids: [`${id}-early`] });
    await changePriceAt(pool, id, { fromMs: startMs + 367 * MINUTE_MS, model: 'cpm', priceMicros: 5000n });
    await changePriceAt(pool, id, {
      fromMs: startMs + (id.length + 1003) * MINUTE_MS,
      model: 'auction',
      priceMicros: 0n,
    });
  }
  const records = ['nepal-early', 'cuba-early', 'nepal-late', 'cuba-late'].flatMap((ad) =>
    Array.from({ length: 1440 }, (_, index) =>
      record(`sums-${ad}`, startMs + index * MINUTE_MS, {
        region: 'sums',
        impressions: 9,
        clicks: index % 3,
        cost_micros: BigInt(index),
      }),
    ),
  );
  records.push(record('sums-now', Date.now(), { region: 'sums', impressions: 1 }));
  await store.apply([batch(records, { cluster: 'sums', stream: 'closed' })]);
  assert.equal(await prune(), 4 * 1440);
  assert.equal(
    await count(`ledger_sums WHERE ad_id = 'sums-nepal-early'`),
    5,
    'two days, cut by two changes of price and by midnight in UTC',
  );

  await putCampaign(pool, 'sums-nepal', { ad_ids: ['sums-nepal-late'], advertiser_id: 'sums-advertiser' });
  await putCampaign(pool, 'sums-cuba', { ad_ids: ['sums-cuba-late'], advertiser_id: 'sums-other' });
  await assertTotals(pool, 'sums-', records);
});

test('positions and progress never go back, and what cannot be read is set aside', async () => {
  const source = { cluster: 'far', stream: 'live', partition: 2 };
  const at = (offset, watermarkMs) => ({
    region: 'far',
    pipelineId: 'p',
    partition: 0,
    homePartitions: 1,
    offset,
    watermarkMs,
  });
  const unreadable = [{ offset: 3, value: Buffer.from([0, 255]), reason: 'not JSON: \0 \ud800' }];
  assert.equal(await store.position(source), undefined);
  await store.apply([batch([], { ...source, nextOffset: 9, progress: [at(7, 100)], unreadable })]);
  await store.apply([
    batch([], { ...source, nextOffset: 4, progress: [at(0, 200)], unreadable }),
    batch([], { progress: [at(2, 50)] }),
  ]);
  assert.equal(await store.position(source), 9);
  assert.deepEqual(await readProgress(pool), [at(7, 200)]);
  await store.apply([
    batch([], { progress: [{ ...at(1, 0), era: 1 }] }),
    batch([], { partition: 1, progress: [at(8, 0)] }),
  ]);
  await store.apply([batch([], { progress: [at(9, 0)] })]);
  assert.deepEqual(await readProgress(pool), [at(1, 200)], 'but for offsets that begin anew');
  assert.deepEqual((await pool.query('SELECT value FROM unreadable_records')).rows, [{ value: unreadable[0].value }]);
  await store.forgetPosition(source);
  assert.equal(await store.position(source), undefined);
});

test('a second pipeline that claims a region halts the ledger, and nothing of its batch is stored', async () => {
  const claim = (pipelineId) => [
    { region: 'twice', pipelineId, partition: 0, homePartitions: 1, offset: 1, watermarkMs: 1 },
  ];
  await store.apply([batch([], { progress: claim('first') })]);
  const rival = batch([record('rival', MAY, { clicks: 1, cost_micros: 1n })], { progress: claim('second') });
  await assert.rejects(
    store.apply([rival]),
    (error) => error instanceof HaltError && /"twice": first and second/.test(error.message),
  );
  assert.equal(await spendOf('ad', 'rival'), 0n);
});

test('the newest catalog message of a key is written last, even after a write whose end was unknown', async () => {
  const topic = [];
  let stall;
  const publisher = (append) =>
    new CatalogPublisher(pool, { bounds: async () => ({ startOffset: 0, endOffset: topic.length }), append }, 't', 'r');
  const healthy = publisher(async ({ records }) => topic.push(...records));
  const zombie = publisher(async ({ records }) => {
    if (stall) return topic.push(...records);
    stall = records;
    throw new Error('timed out');
  });
  await healthy.publish();
  await putCampaign(pool, 'outbox', { name: 'old' });
  await assert.rejects(zombie.publish(), /timed out/);
  await putCampaign(pool, 'outbox', { name: 'new' });
  await healthy.publish();
  topic.push(...stall);
  await zombie.publish();
  assert.equal(JSON.parse(topic.findLast(({ key }) => key === 'campaign:outbox').value).name, 'new');
});
