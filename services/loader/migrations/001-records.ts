import { SYNCED, type Topology } from '../topology.ts';

export const records = ({ onCluster, engine }: Topology): string[] => [
  // With a stretch of time first, new parts overlap old ones only in the stretches that changed, and FINAL merges only
  // those. bucket_minute itself stays out of the primary key: there it keeps a filter from skipping other stretches.
  // Partitions are years, so that a batch of a backfill makes a few parts rather than hundreds.
  `CREATE TABLE IF NOT EXISTS record_revisions ${onCluster} (
    record_uuid UUID,
    revision UInt64 CODEC(T64, LZ4),
    bucket_minute DateTime('UTC') CODEC(Delta, LZ4),
    ad_id String,
    region LowCardinality(String),
    impressions UInt64 CODEC(T64, LZ4),
    clicks UInt64 CODEC(T64, LZ4),
    invalid_clicks UInt64 CODEC(T64, LZ4),
    cost_micros UInt128,
    late Bool,
    received_minute DateTime('UTC') CODEC(Delta, LZ4)
  ) ENGINE = ${engine('ReplacingMergeTree', 'revision')}
  PARTITION BY toYear(bucket_minute)
  PRIMARY KEY (toStartOfInterval(bucket_minute, INTERVAL 6 HOUR), ad_id)
  ORDER BY (toStartOfInterval(bucket_minute, INTERVAL 6 HOUR), ad_id, bucket_minute, record_uuid)
  SETTINGS index_granularity = 2048, ${SYNCED}`,

  `CREATE VIEW IF NOT EXISTS records ${onCluster} AS SELECT * FROM record_revisions FINAL`,

  `CREATE VIEW IF NOT EXISTS ad_minutes ${onCluster} AS
  SELECT bucket_minute, ad_id, sum(r.impressions) AS impressions, sum(r.clicks) AS clicks,
    sum(r.invalid_clicks) AS invalid_clicks, sum(r.cost_micros) AS cost_micros
  FROM record_revisions AS r FINAL GROUP BY bucket_minute, ad_id`,

  // How far each stream has come: `closed`, `live` and `catalog` are topics that we read, `input` is the aggregators'
  // progress through ad-events, and `pin` ties a region to its pipeline. One table, so that one insert moves them all.
  `CREATE TABLE IF NOT EXISTS marks ${onCluster} (
    stream LowCardinality(String),
    region String,
    partition UInt32,
    pipeline_id String,
    era UInt32,
    next_offset SimpleAggregateFunction(max, UInt64),
    watermark_ms SimpleAggregateFunction(max, UInt64),
    home_partitions SimpleAggregateFunction(max, UInt32)
  ) ENGINE = ${engine('AggregatingMergeTree')} ORDER BY (stream, region, partition, pipeline_id, era)`,

  `CREATE VIEW IF NOT EXISTS progress ${onCluster} AS
  SELECT region, partition, toUInt64(argMax(m.next_offset, (m.era, m.next_offset))) AS input_offset,
    toUInt64(max(m.watermark_ms)) AS watermark_ms,
    toUInt32(max(m.home_partitions)) AS home_partitions, min(m.pipeline_id) AS pipeline_id
  FROM marks AS m WHERE stream = 'input' GROUP BY region, partition`,

  `CREATE TABLE IF NOT EXISTS unreadable_records ${onCluster} (
    region String,
    stream LowCardinality(String),
    partition UInt32,
    record_offset UInt64,
    reason String,
    value_base64 String,
    found_at DateTime('UTC') DEFAULT now()
  ) ENGINE = ${engine('ReplacingMergeTree')} ORDER BY (region, stream, partition, record_offset)
  SETTINGS ${SYNCED}`,
];
