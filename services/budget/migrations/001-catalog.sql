-- Money is numeric throughout, since its sums pass 2^63. Ids compare as bytes, whatever the database's locale.

CREATE TABLE advertisers (
  id text COLLATE "C" PRIMARY KEY,
  revision integer NOT NULL,
  name text,
  currency text NOT NULL,
  time_zone text NOT NULL,
  daily_budget_micros numeric,
  lifetime_budget_micros numeric
);

CREATE TABLE campaigns (
  id text COLLATE "C" PRIMARY KEY,
  revision integer NOT NULL,
  name text,
  currency text NOT NULL,
  time_zone text NOT NULL,
  daily_budget_micros numeric,
  lifetime_budget_micros numeric,
  advertiser_id text COLLATE "C" REFERENCES advertisers,
  pacing text NOT NULL CHECK (pacing IN ('asap', 'even')),
  starts_at timestamptz,
  ends_at timestamptz,
  paused boolean NOT NULL,
  created_at timestamptz NOT NULL
);
CREATE INDEX ON campaigns (advertiser_id, id);

-- A campaign's first price is from the epoch.
CREATE TABLE prices (
  campaign_id text COLLATE "C" NOT NULL REFERENCES campaigns,
  from_minute timestamptz NOT NULL,
  model text NOT NULL CHECK (model IN ('auction', 'cpc', 'cpm')),
  price_micros bigint NOT NULL CHECK (model <> 'cpm' OR price_micros % 1000 = 0),
  PRIMARY KEY (campaign_id, from_minute)
);
-- The changes of all campaigns, for pruning. Being partial, it cannot be picked to look up one campaign's price.
CREATE INDEX ON prices (from_minute) WHERE from_minute > 'epoch';

-- Only the ads that are in a campaign.
CREATE TABLE ads (
  id text COLLATE "C" PRIMARY KEY,
  campaign_id text COLLATE "C" NOT NULL REFERENCES campaigns
);
CREATE INDEX ON ads (campaign_id, id);

-- The latest message for each key of ad-catalog. Edits run one at a time, so versions rise in the order of commits.
CREATE TABLE catalog_outbox (
  key text COLLATE "C" PRIMARY KEY,
  version bigint NOT NULL UNIQUE,
  message jsonb NOT NULL
);

-- Regions that share this database each copy the outbox to their own Kafka.
CREATE TABLE catalog_cursors (
  region text PRIMARY KEY,
  published_version bigint NOT NULL
);

CREATE VIEW caps AS
  SELECT 'campaign' AS scope, id, currency, time_zone, daily_budget_micros, lifetime_budget_micros FROM campaigns
  UNION ALL
  SELECT 'advertiser', id, currency, time_zone, daily_budget_micros, lifetime_budget_micros FROM advertisers;

-- The first lock of every writer. Ledger writes share it, and then lock rows table by table in key order. Edits,
-- adjustments and pruning hold it alone. So nothing is priced by a catalog that is changing, and nothing deadlocks.
CREATE FUNCTION lock_catalog(alone boolean) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF alone THEN
    PERFORM pg_advisory_xact_lock('campaigns'::regclass::bigint);
  ELSE
    PERFORM pg_advisory_xact_lock_shared('campaigns'::regclass::bigint);
  END IF;
END $$;

-- Tells every instance, at commit, what to read again: a key on each line. A payload must stay under 8,000 bytes.
CREATE FUNCTION announce(keys text[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_notify('adtally', string_agg(key, E'\n'))
  FROM (SELECT key, sum(octet_length(key) + 1) OVER (ROWS UNBOUNDED PRECEDING) / 7000 AS part FROM unnest(keys) key) k
  GROUP BY part;
END $$;
