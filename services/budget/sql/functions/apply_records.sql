-- Stores records, one of each UUID, and adds what is new in them to the totals. Returns how many it wrote, and how
-- many it knew for repeats of pruned ones. The plan is pinned to look-ups by key, since it outlives the empty tables.
CREATE OR REPLACE FUNCTION apply_records(
  uuids uuid[], revisions bigint[], bucket_seconds bigint[], received_seconds bigint[], ad_ids text[], regions text[],
  impression_counts bigint[], click_counts bigint[], invalid_click_counts bigint[], invalid_impression_counts bigint[],
  costs numeric[], lates boolean[], own_partitions smallint[], OUT written integer, OUT pruned integer
) LANGUAGE plpgsql
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET enable_bitmapscan = off SET work_mem = '64MB' AS $$
DECLARE
  newest_pruned timestamptz;
  postings posting[];
  changed day_change[];
BEGIN
  PERFORM lock_ledger();
  SELECT coalesce(max(pruned_through), '-infinity') INTO newest_pruned FROM horizons;

  WITH incoming AS (
    SELECT r.*, l.ctid AS place, r.revision > coalesce(l.revision, -1) AS newer,
      r.revision = l.revision AND l.closed_partition IS NULL AND r.own_partition IS NOT NULL AS placed,
      r.impressions - coalesce(l.impressions, 0) AS more_impressions, r.clicks - coalesce(l.clicks, 0) AS more_clicks,
      r.invalid_clicks - coalesce(l.invalid_clicks, 0) AS more_invalid_clicks,
      r.invalid_impressions - coalesce(l.invalid_impressions, 0) AS more_invalid_impressions,
      r.cost_micros - coalesce(l.cost_micros, 0) AS more_cost_micros,
      CASE WHEN l.ctid IS NOT NULL OR r.received_minute > newest_pruned THEN false ELSE (
        SELECT r.received_minute <= p.pruned_through FROM pruned_ads p WHERE p.region = r.region AND p.ad_id = r.ad_id
      ) IS TRUE END AS was_pruned
    FROM (
      SELECT unnest(uuids) AS record_uuid, unnest(revisions) AS revision, unnest(ad_ids) AS ad_id, unnest(regions) AS region,
        to_timestamp(unnest(bucket_seconds)) AS bucket_minute, to_timestamp(unnest(received_seconds)) AS received_minute,
        unnest(impression_counts) AS impressions, unnest(click_counts) AS clicks,
        unnest(invalid_click_counts) AS invalid_clicks, unnest(invalid_impression_counts) AS invalid_impressions,
        unnest(costs) AS cost_micros, unnest(lates) AS late, unnest(own_partitions) AS own_partition
    ) r
    LEFT JOIN LATERAL (
      SELECT ctid, * FROM ledger WHERE (ad_id, bucket_minute, record_uuid) = (r.ad_id, r.bucket_minute, r.record_uuid) LIMIT 1
    ) l ON true
  ), created AS (
    INSERT INTO ledger (record_uuid, revision, bucket_minute, received_minute, ad_id, region, impressions, clicks,
      invalid_clicks, invalid_impressions, cost_micros, late, closed_partition)
    SELECT record_uuid, revision, bucket_minute, received_minute, ad_id, region, impressions, clicks,
      invalid_clicks, invalid_impressions, cost_micros, late, own_partition
    FROM incoming WHERE place IS NULL AND NOT was_pruned
  ), revised AS (
    UPDATE ledger l SET revision = i.revision, impressions = i.impressions, clicks = i.clicks,
      invalid_clicks = i.invalid_clicks, invalid_impressions = i.invalid_impressions, cost_micros = i.cost_micros,
      closed_partition = coalesce(l.closed_partition, i.own_partition)
    FROM incoming i WHERE i.place IS NOT NULL AND i.newer AND l.ctid = i.place
  ), marked AS (
    UPDATE ledger l SET closed_partition = i.own_partition FROM incoming i WHERE l.ctid = i.place AND i.placed
  )
  SELECT array_agg((
      ad_id, region, bucket_minute, received_minute,
      more_impressions, more_clicks, more_invalid_clicks, more_invalid_impressions, more_cost_micros, NULL, NULL, NULL, NULL, NULL
    )::posting) FILTER (WHERE NOT was_pruned),
    count(*) FILTER (WHERE NOT was_pruned), count(*) FILTER (WHERE was_pruned)
  INTO postings, written, pruned
  FROM incoming WHERE newer;
  IF written = 0 THEN RETURN; END IF;

  postings := priced(postings);
  -- An edit that reprices holds this lock: see ledger/rebooking.ts.
  IF NOT pg_try_advisory_xact_lock_shared('postings_beside_edit'::regclass::bigint) THEN
    INSERT INTO postings_beside_edit SELECT * FROM unnest(postings);
  END IF;
  changed := add_to_totals(postings, edit => false);
  IF EXISTS (SELECT FROM webhooks) THEN
    PERFORM queue_alerts(array(
      SELECT (c.scope, c.id, cap.day, cap.currency, cap.spend - sum(c.spend_micros), cap.budget, cap.spend, cap.budget)::cap_change
      FROM unnest(changed) c, LATERAL (SELECT * FROM live_caps(c.scope, c.id) WHERE budget IS NOT NULL OFFSET 0) cap
      WHERE c.spend_micros <> 0 AND (cap.day IS NULL OR cap.day = c.day)
      GROUP BY c.scope, c.id, cap.day, cap.currency, cap.spend, cap.budget
    ));
  END IF;
END $$;
