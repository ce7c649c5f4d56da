-- The highest revision of each record. Spend is not stored here: it follows from the counts and the catalog.
-- A revision changes no indexed column, and the spare room lets it stay on its page, so it writes to no index.
CREATE TABLE ledger (
  record_uuid uuid PRIMARY KEY,
  revision bigint NOT NULL,
  bucket_minute timestamptz NOT NULL,
  received_minute timestamptz NOT NULL,
  impressions bigint NOT NULL,
  clicks bigint NOT NULL,
  invalid_clicks bigint NOT NULL,
  -- The partition of its own region's ad-aggregates on which the record was read. Null until then.
  closed_partition smallint,
  late boolean NOT NULL,
  ad_id text COLLATE "C" NOT NULL,
  region text COLLATE "C" NOT NULL,
  cost_micros numeric NOT NULL
) WITH (fillfactor = 70);
CREATE INDEX ON ledger (ad_id, bucket_minute);
CREATE INDEX ON ledger (region, received_minute);

-- What is left of pruned records. All those in one row have the price and the local day of its minute.
CREATE TABLE ledger_sums (
  ad_id text COLLATE "C" NOT NULL,
  bucket_minute timestamptz NOT NULL,
  records bigint NOT NULL,
  impressions bigint NOT NULL,
  clicks bigint NOT NULL,
  invalid_clicks bigint NOT NULL,
  cost_micros numeric NOT NULL,
  PRIMARY KEY (ad_id, bucket_minute)
);

-- closed_through: the highest received_minute applied from that partition of the region's own ad-aggregates.
-- pruned_through: the highest received_minute pruned from it.
CREATE TABLE horizons (
  region text COLLATE "C" NOT NULL,
  partition integer NOT NULL,
  closed_through timestamptz NOT NULL,
  pruned_through timestamptz,
  PRIMARY KEY (region, partition)
);

-- The same mark for each ad, which recognises a pruned record on whatever partition a mirror has put it.
CREATE TABLE pruned_ads (
  region text COLLATE "C" NOT NULL,
  ad_id text COLLATE "C" NOT NULL,
  pruned_through timestamptz NOT NULL,
  PRIMARY KEY (region, ad_id)
);

CREATE TABLE adjustments (
  id uuid PRIMARY KEY,
  campaign_id text COLLATE "C" NOT NULL REFERENCES campaigns,
  idempotency_key text COLLATE "C" NOT NULL,
  amount_micros numeric NOT NULL,
  reason text NOT NULL,
  created_at timestamptz NOT NULL,
  UNIQUE (campaign_id, idempotency_key)
);
CREATE INDEX ON adjustments (campaign_id, id);

-- Running totals of an ad, a campaign or an advertiser. The day last written rides in the same row, so that a
-- revision updates one row for each of them; it moves to day_totals when another day is written.
CREATE TABLE totals (
  impressions bigint NOT NULL,
  clicks bigint NOT NULL,
  invalid_clicks bigint NOT NULL,
  day_impressions bigint NOT NULL,
  day_clicks bigint NOT NULL,
  day_invalid_clicks bigint NOT NULL,
  day date NOT NULL,
  scope text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  spend_micros numeric NOT NULL,
  day_spend_micros numeric NOT NULL,
  PRIMARY KEY (scope, id)
) WITH (fillfactor = 40);

CREATE TABLE day_totals (
  scope text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  day date NOT NULL,
  impressions bigint NOT NULL,
  clicks bigint NOT NULL,
  invalid_clicks bigint NOT NULL,
  spend_micros numeric NOT NULL,
  PRIMARY KEY (scope, id, day)
) WITH (fillfactor = 90);

CREATE VIEW daily_spend AS
  SELECT scope, id, day, sum(impressions) AS impressions, sum(clicks) AS clicks,
    sum(invalid_clicks) AS invalid_clicks, sum(spend_micros) AS spend_micros
  FROM (
    SELECT scope, id, day, impressions, clicks, invalid_clicks, spend_micros FROM day_totals
    UNION ALL
    SELECT scope, id, day, day_impressions, day_clicks, day_invalid_clicks, day_spend_micros FROM totals
  ) parts
  GROUP BY scope, id, day;

CREATE TABLE regions (
  region text COLLATE "C" PRIMARY KEY,
  pipeline_id text NOT NULL,
  home_partitions integer NOT NULL
);

CREATE TABLE progress (
  region text COLLATE "C" NOT NULL REFERENCES regions ON DELETE CASCADE,
  partition integer NOT NULL,
  -- Offsets compare only within an era.
  era bigint NOT NULL,
  input_offset bigint NOT NULL,
  watermark_ms bigint NOT NULL,
  PRIMARY KEY (region, partition)
) WITH (fillfactor = 20);

CREATE TABLE feed_positions (
  cluster text COLLATE "C" NOT NULL,
  stream text COLLATE "C" NOT NULL,
  partition integer NOT NULL,
  next_offset bigint NOT NULL,
  PRIMARY KEY (cluster, stream, partition)
) WITH (fillfactor = 20);

CREATE TABLE unreadable_records (
  cluster text COLLATE "C" NOT NULL,
  stream text COLLATE "C" NOT NULL,
  partition integer NOT NULL,
  record_offset bigint NOT NULL,
  value bytea,
  reason text NOT NULL,
  seen_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (cluster, stream, partition, record_offset)
);
