-- The rule of shared/pricing.ts.
CREATE FUNCTION spend_of(model text, price_micros bigint, impressions bigint, clicks bigint, cost_micros numeric)
RETURNS numeric LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE model
    WHEN 'cpc' THEN clicks::numeric * price_micros
    WHEN 'cpm' THEN impressions::numeric * (price_micros / 1000)
    ELSE cost_micros
  END
$$;

-- Who pays for a minute of an ad, on which local day and at what price. No row for an ad in no campaign.
-- Each LIMIT makes its join a look-up by key, whatever the statistics say.
CREATE FUNCTION terms_of(ad text, minute timestamptz)
RETURNS TABLE (campaign_id text, advertiser_id text, day date, advertiser_day date, model text, price_micros bigint)
LANGUAGE sql STABLE AS $$
  SELECT c.id, c.advertiser_id, (minute AT TIME ZONE c.time_zone)::date, (minute AT TIME ZONE v.time_zone)::date,
    p.model, p.price_micros
  FROM ads a
  CROSS JOIN LATERAL (SELECT * FROM campaigns WHERE id = a.campaign_id LIMIT 1) c
  LEFT JOIN LATERAL (SELECT * FROM advertisers WHERE id = c.advertiser_id LIMIT 1) v ON true
  CROSS JOIN LATERAL (
    SELECT model, price_micros FROM prices
    WHERE campaign_id = c.id AND from_minute <= minute ORDER BY from_minute DESC LIMIT 1
  ) p
  WHERE a.id = ad
$$;

-- Every record and every sum of pruned records, with its price and spend.
CREATE VIEW priced_ledger AS
  SELECT e.*, t.campaign_id, t.advertiser_id, coalesce(t.day, (e.bucket_minute AT TIME ZONE 'UTC')::date) AS day,
    t.advertiser_day, coalesce(t.model, 'auction') AS model, t.price_micros,
    spend_of(t.model, t.price_micros, e.impressions, e.clicks, e.cost_micros) AS spend_micros
  FROM (
    SELECT ad_id, bucket_minute, record_uuid, revision, region, late, received_minute, 1::bigint AS records,
      impressions, clicks, invalid_clicks, cost_micros
    FROM ledger
    UNION ALL
    SELECT ad_id, bucket_minute, NULL, NULL, NULL, NULL, NULL, records, impressions, clicks, invalid_clicks, cost_micros
    FROM ledger_sums
  ) e
  LEFT JOIN LATERAL terms_of(e.ad_id, e.bucket_minute) t ON true;

-- An amount to add to the totals of those of the three ids that are not null.
CREATE TYPE spend_change AS (
  ad_id text, campaign_id text, advertiser_id text, day date, advertiser_day date,
  impressions bigint, clicks bigint, invalid_clicks bigint, spend_micros numeric
);

CREATE TYPE day_change AS (scope text, id text, day date, spend_micros numeric);

-- Returns what changed for campaigns and advertisers, and announces them.
CREATE FUNCTION add_to_totals(changes spend_change[]) RETURNS day_change[] LANGUAGE plpgsql SET work_mem = '64MB' AS $$
DECLARE
  changed day_change[];
BEGIN
  WITH by_day AS (
    SELECT h.scope COLLATE "C" AS scope, h.id COLLATE "C" AS id, h.day,
      sum(c.impressions)::bigint AS impressions, sum(c.clicks)::bigint AS clicks,
      sum(c.invalid_clicks)::bigint AS invalid_clicks, sum(c.spend_micros) AS spend_micros
    FROM unnest(changes) c, LATERAL (
      VALUES ('ad', c.ad_id, c.day), ('campaign', c.campaign_id, c.day), ('advertiser', c.advertiser_id, c.advertiser_day)
    ) h (scope, id, day)
    WHERE h.id IS NOT NULL
    GROUP BY 1, 2, 3
  ), running AS (
    SELECT *, lead(day) OVER days IS NULL AS last,
      sum(impressions) OVER days AS all_impressions, sum(clicks) OVER days AS all_clicks,
      sum(invalid_clicks) OVER days AS all_invalid_clicks, sum(spend_micros) OVER days AS all_spend_micros
    FROM by_day WINDOW days AS (PARTITION BY scope, id ORDER BY day ROWS UNBOUNDED PRECEDING)
  ), written AS (
    INSERT INTO totals AS t (scope, id, impressions, clicks, invalid_clicks, spend_micros,
      day, day_impressions, day_clicks, day_invalid_clicks, day_spend_micros)
    SELECT scope, id, all_impressions, all_clicks, all_invalid_clicks, all_spend_micros,
      day, impressions, clicks, invalid_clicks, spend_micros
    FROM running WHERE last ORDER BY scope, id
    ON CONFLICT (scope, id) DO UPDATE SET
      impressions = t.impressions + excluded.impressions,
      clicks = t.clicks + excluded.clicks,
      invalid_clicks = t.invalid_clicks + excluded.invalid_clicks,
      spend_micros = t.spend_micros + excluded.spend_micros,
      day = excluded.day,
      day_impressions = excluded.day_impressions + CASE t.day WHEN excluded.day THEN t.day_impressions ELSE 0 END,
      day_clicks = excluded.day_clicks + CASE t.day WHEN excluded.day THEN t.day_clicks ELSE 0 END,
      day_invalid_clicks =
        excluded.day_invalid_clicks + CASE t.day WHEN excluded.day THEN t.day_invalid_clicks ELSE 0 END,
      day_spend_micros = excluded.day_spend_micros + CASE t.day WHEN excluded.day THEN t.day_spend_micros ELSE 0 END
    RETURNING old.day <> new.day AS displaced, old.scope, old.id, old.day,
      old.day_impressions, old.day_clicks, old.day_invalid_clicks, old.day_spend_micros
  ), other_days AS (
    -- The grouping waits for all of `written`, so these rows are only ever locked under their row of totals.
    INSERT INTO day_totals AS d
    SELECT scope, id, day, sum(impressions), sum(clicks), sum(invalid_clicks), sum(spend_micros)
    FROM (
      SELECT scope, id, day, impressions, clicks, invalid_clicks, spend_micros FROM running WHERE NOT last
      UNION ALL
      SELECT scope, id, day, day_impressions, day_clicks, day_invalid_clicks, day_spend_micros FROM written WHERE displaced
    ) parts
    GROUP BY scope, id, day
    ON CONFLICT (scope, id, day) DO UPDATE SET
      impressions = d.impressions + excluded.impressions,
      clicks = d.clicks + excluded.clicks,
      invalid_clicks = d.invalid_clicks + excluded.invalid_clicks,
      spend_micros = d.spend_micros + excluded.spend_micros
  )
  SELECT array_agg((scope, id, day, spend_micros)::day_change) INTO changed
  FROM running WHERE scope <> 'ad' AND spend_micros <> 0;

  PERFORM announce(array(SELECT DISTINCT scope || ':' || id FROM unnest(changed)));
  RETURN changed;
END $$;

-- Stores records, one of each UUID, and adds what is new in them to the totals. Returns how many it wrote, and how
-- many it knew for repeats of pruned ones. The plan is pinned to index look-ups, since it outlives the empty tables.
CREATE FUNCTION apply_records(
  uuids uuid[], revisions bigint[], bucket_seconds bigint[], received_seconds bigint[], ad_ids text[], regions text[],
  impression_counts bigint[], click_counts bigint[], invalid_click_counts bigint[], costs numeric[], lates boolean[],
  closed_partitions smallint[], OUT written integer, OUT pruned integer
) LANGUAGE plpgsql
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET enable_bitmapscan = off SET work_mem = '64MB' AS $$
DECLARE
  newest_pruned timestamptz;
  changes spend_change[];
  changed day_change[];
BEGIN
  PERFORM lock_catalog(alone => false);
  SELECT coalesce(max(pruned_through), '-infinity') INTO newest_pruned FROM horizons;

  WITH incoming AS (
    SELECT r.*, CASE WHEN to_timestamp(r.received_second) > newest_pruned THEN false ELSE (
      SELECT to_timestamp(r.received_second) <= p.pruned_through
        AND NOT EXISTS (SELECT FROM ledger WHERE record_uuid = r.record_uuid)
      FROM pruned_ads p WHERE p.region = r.region AND p.ad_id = r.ad_id
    ) IS TRUE END AS was_pruned
    FROM unnest(uuids, revisions, bucket_seconds, received_seconds, ad_ids, regions, impression_counts, click_counts,
      invalid_click_counts, costs, lates, closed_partitions)
      r (record_uuid, revision, bucket_second, received_second, ad_id, region, impressions, clicks,
        invalid_clicks, cost_micros, late, closed_partition)
  ), stored AS (
    INSERT INTO ledger AS l (record_uuid, revision, bucket_minute, received_minute, ad_id, region, impressions, clicks,
      invalid_clicks, cost_micros, late, closed_partition)
    SELECT record_uuid, revision, to_timestamp(bucket_second), to_timestamp(received_second), ad_id, region,
      impressions, clicks, invalid_clicks, cost_micros, late, closed_partition
    FROM incoming WHERE NOT was_pruned ORDER BY record_uuid
    ON CONFLICT (record_uuid) DO UPDATE SET
      revision = excluded.revision, impressions = excluded.impressions, clicks = excluded.clicks,
      invalid_clicks = excluded.invalid_clicks, cost_micros = excluded.cost_micros,
      closed_partition = coalesce(l.closed_partition, excluded.closed_partition)
    WHERE excluded.revision > l.revision
      OR (excluded.revision = l.revision AND l.closed_partition IS NULL AND excluded.closed_partition IS NOT NULL)
    RETURNING new.ad_id, new.bucket_minute,
      new.impressions - coalesce(old.impressions, 0) AS impressions,
      new.clicks - coalesce(old.clicks, 0) AS clicks,
      new.invalid_clicks - coalesce(old.invalid_clicks, 0) AS invalid_clicks,
      new.cost_micros - coalesce(old.cost_micros, 0) AS cost_micros
  )
  SELECT array_agg((
      s.ad_id, t.campaign_id, t.advertiser_id, coalesce(t.day, (s.bucket_minute AT TIME ZONE 'UTC')::date),
      t.advertiser_day, s.impressions, s.clicks, s.invalid_clicks,
      spend_of(t.model, t.price_micros, s.impressions, s.clicks, s.cost_micros)
    )::spend_change), count(*), (SELECT count(*) FROM incoming WHERE was_pruned)
  INTO changes, written, pruned
  FROM stored s LEFT JOIN LATERAL (SELECT * FROM terms_of(s.ad_id, s.bucket_minute) LIMIT 1) t ON true
  WHERE (s.impressions, s.clicks, s.invalid_clicks, s.cost_micros) <> (0, 0, 0, 0);
  IF written = 0 THEN RETURN; END IF;

  changed := add_to_totals(changes);
  IF EXISTS (SELECT FROM webhooks) THEN
    PERFORM queue_alerts(array(
      SELECT (c.scope, c.id, cap.day, cap.currency, cap.spend - sum(c.spend_micros), cap.budget, cap.spend, cap.budget)::cap_change
      FROM unnest(changed) c, LATERAL (SELECT * FROM live_caps(c.scope, c.id) WHERE budget IS NOT NULL OFFSET 0) cap
      WHERE cap.day IS NULL OR cap.day = c.day
      GROUP BY c.scope, c.id, cap.day, cap.currency, cap.spend, cap.budget
    ));
  END IF;
END $$;

-- Stores what a batch says beside its records. Each argument is a JSON array of rows, with one row for a key at most.
CREATE FUNCTION advance_feed(claims jsonb, reached jsonb, closed jsonb, unreadable jsonb, positions jsonb)
RETURNS void LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  rival record;
BEGIN
  IF reached <> '[]' THEN
    INSERT INTO regions SELECT * FROM jsonb_populate_recordset(NULL::regions, claims) ORDER BY region
    ON CONFLICT DO NOTHING;
    SELECT r.region, r.pipeline_id AS known, c.pipeline_id AS claiming INTO rival
    FROM jsonb_populate_recordset(NULL::regions, claims) c JOIN regions r USING (region)
    WHERE r.pipeline_id <> c.pipeline_id;
    IF FOUND THEN RAISE 'region conflict' USING ERRCODE = 'AT001', DETAIL = to_json(rival); END IF;

    INSERT INTO progress AS p SELECT * FROM jsonb_populate_recordset(NULL::progress, reached) ORDER BY region, partition
    ON CONFLICT (region, partition) DO UPDATE SET
      era = greatest(p.era, excluded.era),
      input_offset = CASE WHEN (excluded.era, excluded.input_offset) > (p.era, p.input_offset)
        THEN excluded.input_offset ELSE p.input_offset END,
      watermark_ms = greatest(p.watermark_ms, excluded.watermark_ms);
    PERFORM announce('{progress}');
  END IF;

  INSERT INTO horizons AS h SELECT * FROM jsonb_populate_recordset(NULL::horizons, closed) ORDER BY region, partition
  ON CONFLICT (region, partition) DO UPDATE SET closed_through = greatest(h.closed_through, excluded.closed_through);

  INSERT INTO unreadable_records (cluster, stream, partition, record_offset, value, reason)
  SELECT cluster, stream, partition, record_offset, value, reason
  FROM jsonb_populate_recordset(NULL::unreadable_records, unreadable) ORDER BY 1, 2, 3, 4
  ON CONFLICT DO NOTHING;

  INSERT INTO feed_positions AS f SELECT * FROM jsonb_populate_recordset(NULL::feed_positions, positions) ORDER BY 1, 2, 3
  ON CONFLICT (cluster, stream, partition) DO UPDATE SET next_offset = greatest(f.next_offset, excluded.next_offset);
END $$;
