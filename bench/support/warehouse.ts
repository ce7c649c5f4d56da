import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { storeCatalog } from '../../services/loader/catalog.ts';
import { migrate } from '../../services/loader/migrate.ts';
import { openClickHouse } from '../../shared/stores/clickhouse.ts';
import { loadSettings } from '../../shared/runtime/settings/load.ts';
import { withDatabase } from '../../testing/sql.ts';

const FULL_RECORDS = 50_000_000;
const DAYS = 45;
const START_SECONDS = Date.UTC(2024, 3, 17) / 1000;
const MINUTES = DAYS * 1440;
const UNMERGED_MINUTES = 10;
const LIMIT_MS = 600_000;

/** Ad 7 has a record in every minute of May, whose last day is still being written to. */
export const QUERIES = {
  "One ad's month, by day": {
    sql: `SELECT toDate(bucket_minute) AS day, sum(impressions), sum(clicks), sum(cost_micros) FROM records
          WHERE ad_id = 'ad-7' AND bucket_minute >= '2024-05-01' AND bucket_minute < '2024-06-01' GROUP BY day ORDER BY day`,
    report: { ad_id: ['ad-7'], from: '2024-05-01', to: '2024-06-01', granularity: 'day' },
  },
  'Top ads of the day being written': topAds('2024-05-31', '2024-06-01'),
  'Top ads of an earlier day': topAds('2024-05-20', '2024-05-21'),
};

function topAds(from, to) {
  return {
    sql: `SELECT ad_id, sum(impressions), sum(clicks), sum(cost_micros) AS cost FROM records
          WHERE bucket_minute >= '${from}' AND bucket_minute < '${to}' GROUP BY ad_id ORDER BY cost DESC, ad_id LIMIT 10`,
    report: { from, to, group_by: ['ad'], sort: ['-spend'], limit: 10 },
  };
}

const adsPerMinute = (scale) => Math.max(10, Math.ceil((FULL_RECORDS * scale) / MINUTES));
export const recordCount = (scale) => adsPerMinute(scale) * MINUTES;

/** The 100 busiest ads are in every minute, and each other in one of 14. A record `behind` lacks its last events. */
function recordsSql(scale, fromMinute, toMinute, behind = 0) {
  const width = adsPerMinute(scale);
  return `
    WITH intDiv(number, ${width}) AS minute, number % ${width} AS slot,
      if(slot < 100, slot, 100 + (slot - 100) * 14 + intHash32(number) % 14) AS ad,
      3 + intHash32(number + 1) % (2 + intDiv(20000, ad + 1)) - ${behind} AS shown
    SELECT reinterpretAsUUID(sipHash128(number)), shown + intDiv(shown, 20), toDateTime(${START_SECONDS} + minute * 60, 'UTC') AS at,
      concat('ad-', toString(ad)), 'default', shown, intDiv(shown, 20), 0, shown * (900 + ad % 700), false, at, 0 AS invalid_impressions
    FROM numbers(${fromMinute * width}, ${(toMinute - fromMinute) * width})`;
}

/**
 * A database with the loader's tables, the records and a catalog. `table` replaces the engine and keys of the records.
 * If `plain`, it holds each record once, in one part, and is read with no FINAL. Otherwise it is as under a running
 * loader: one large part, and the last minutes in small ones, each with three revisions of every record.
 */
export async function fillWarehouse(serverUrl, scale, { table, plain = false } = {}) {
  const settings = loadSettings({
    ADTALLY_CLICKHOUSE_URL: withDatabase(serverUrl, `bench_${randomBytes(5).toString('hex')}`),
  });
  const clickhouse = openClickHouse(settings, LIMIT_MS);
  const drop = () => clickhouse.command(`DROP DATABASE ${clickhouse.database} SYNC`).finally(() => clickhouse.close());
  await migrate(clickhouse, settings);
  try {
    if (table) {
      await clickhouse.command(`CREATE TABLE other AS record_revisions ENGINE = ${table}`);
      await clickhouse.command('EXCHANGE TABLES other AND record_revisions');
    }
    if (plain) await clickhouse.command('CREATE OR REPLACE VIEW records AS SELECT * FROM record_revisions');
    const insert = (...range) => clickhouse.command(`INSERT INTO record_revisions ${recordsSql(scale, ...range)}`);
    const merged = plain ? MINUTES : MINUTES - UNMERGED_MINUTES;
    // Merges wait, so that each row is merged once.
    await clickhouse.command('SYSTEM STOP MERGES record_revisions');
    await insert(0, merged);
    await clickhouse.command('SYSTEM START MERGES record_revisions');
    await clickhouse.command('OPTIMIZE TABLE record_revisions FINAL');
    await clickhouse.command('SYSTEM STOP MERGES record_revisions');
    for (const behind of plain ? [] : [2, 0, 1]) {
      await insert(merged, merged + UNMERGED_MINUTES / 2, behind);
      await insert(merged + UNMERGED_MINUTES / 2, MINUTES, behind);
    }
    const [{ count }] = await clickhouse.rows('SELECT count() AS count FROM records');
    assert.equal(Number(count), recordCount(scale));
    await storeCatalog(clickhouse, catalog());
    return { clickhouse, settings, [Symbol.asyncDispose]: drop };
  } catch (error) {
    await drop();
    throw error;
  }
}

/** 10,000 ads in 100 campaigns, each of which changes its price once. */
function catalog() {
  const campaigns = Array.from({ length: 100 }, (_, index) => ({
    kind: 'campaign',
    id: `campaign-${index}`,
    version: 1,
    currency: 'USD',
    prices: [
      { from_ms: 0, model: 'auction', price_micros: '0' },
      {
        from_ms: (START_SECONDS + index * 36_000 + 60) * 1000,
        model: index % 2 ? 'cpc' : 'cpm',
        price_micros: '50000',
      },
    ],
  }));
  const ad = (_, index) => ({ kind: 'ad', id: `ad-${index}`, version: 1, campaign_id: `campaign-${index % 100}` });
  return [...campaigns, ...Array.from({ length: 10_000 }, ad)];
}

/** The median milliseconds of each, over rounds in which they take turns. All must give one answer, and not an empty one. */
export async function race(runners, rounds = 15) {
  const times = runners.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    const answers = [];
    for (const [index, run] of runners.entries()) {
      const startMs = performance.now();
      answers.push(await run());
      if (round > 0) times[index].push(performance.now() - startMs);
    }
    assert.ok(answers[0].length > 0);
    for (const answer of answers) assert.deepEqual(answer, answers[0]);
  }
  return times.map((each) => each.sort((a, b) => a - b)[rounds >> 1]);
}
