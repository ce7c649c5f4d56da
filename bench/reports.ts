import { runReport } from '../services/reports/report/report.ts';
import { readRequest } from '../services/reports/report/request.ts';
import { Warehouse } from '../services/reports/warehouse.ts';
import { openEngines } from '../testing/engines.ts';
import { fillWarehouse, QUERIES, race, recordCount } from './support/warehouse.ts';

const MAX_RATIO = 3;
const OUR_KEY = 'toStartOfInterval(bucket_minute, INTERVAL 6 HOUR), ad_id';
const OTHER_KEYS = {
  ad: 'ad_id, bucket_minute',
  day: 'toDate(bucket_minute), ad_id',
  hour: 'toStartOfHour(bucket_minute), ad_id',
};
/** Sort keys are compared on this share of the records, since each needs a copy of them. */
const KEY_SHARE = 0.1;

const shown = (timeMs) => `${timeMs.toFixed(0)} ms`;
const millions = (scale) => `${(recordCount(scale) / 1e6).toPrecision(2)} million records`;

function tableOf(engine, key) {
  const rest = key.endsWith('bucket_minute') ? 'record_uuid' : 'bucket_minute, record_uuid';
  return `${engine} PARTITION BY toYear(bucket_minute) PRIMARY KEY (${key}) ORDER BY (${key}, ${rest}) SETTINGS index_granularity = 2048`;
}

export async function measure({ scale }) {
  const engines = await openEngines();
  try {
    return [
      ...(await againstPlain(engines.clickhouse, scale)),
      ...(await againstKeys(engines.clickhouse, scale * KEY_SHARE)),
    ];
  } finally {
    await engines.stop();
  }
}

/** The peer has our columns and key, and each record once. */
async function againstPlain(url, scale) {
  await using ours = await fillWarehouse(url, scale);
  await using plain = await fillWarehouse(url, scale, { table: tableOf('MergeTree', OUR_KEY), plain: true });
  await using closing = new AsyncDisposableStack();
  const warehouses = [ours, plain].map(({ settings }) =>
    closing.adopt(new Warehouse(settings), (each) => each.close()),
  );
  const rows = [];
  for (const [name, { sql, report }] of Object.entries(QUERIES)) {
    const ways = {
      'SQL on `records`': [ours, plain].map(
        ({ clickhouse }) =>
          () =>
            clickhouse.rows(sql),
      ),
      'the report, with prices': warehouses.map(
        (each) => async () => (await runReport(each, readRequest(report))).rows,
      ),
    };
    for (const [way, runners] of Object.entries(ways)) {
      const [oursMs, plainMs] = await race(runners);
      rows.push({
        measure: `${name}, of ${millions(scale)}: ${way}`,
        result: shown(oursMs),
        peer: `plain MergeTree: ${shown(plainMs)}`,
        ratio: `${(oursMs / plainMs).toFixed(1)}x the time`,
        target: `under ${MAX_RATIO}x`,
        met: oursMs / plainMs < MAX_RATIO,
      });
    }
  }
  return rows;
}

async function againstKeys(url, scale) {
  await using dropping = new AsyncDisposableStack();
  const filled = [dropping.use(await fillWarehouse(url, scale))];
  for (const key of Object.values(OTHER_KEYS)) {
    filled.push(dropping.use(await fillWarehouse(url, scale, { table: tableOf('ReplacingMergeTree(revision)', key) })));
  }
  const rows = [];
  for (const [name, { sql }] of Object.entries(QUERIES)) {
    const [oursMs, ...othersMs] = await race(
      filled.map(
        ({ clickhouse }) =>
          () =>
            clickhouse.rows(sql),
      ),
    );
    rows.push({
      measure: `${name}, of ${millions(scale)}: other sort keys`,
      result: shown(oursMs),
      peer: Object.keys(OTHER_KEYS)
        .map((key, index) => `${key} first: ${shown(othersMs[index])}`)
        .join('; '),
      ratio: `${(oursMs / Math.min(...othersMs)).toFixed(1)}x the best`,
      target: '',
      met: true,
    });
  }
  return rows;
}
