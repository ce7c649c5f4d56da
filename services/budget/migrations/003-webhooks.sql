CREATE TABLE webhooks (
  id uuid PRIMARY KEY,
  url text NOT NULL,
  secret text NOT NULL,
  levels integer[] NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now()
);

-- The outbox. Its unique key is what makes a crossing fire once.
CREATE TABLE deliveries (
  id uuid PRIMARY KEY DEFAULT uuidv7(),
  webhook_id uuid NOT NULL REFERENCES webhooks ON DELETE CASCADE,
  scope text COLLATE "C" NOT NULL,
  holder_id text COLLATE "C" NOT NULL,
  -- Null for a lifetime cap.
  day date,
  budget_micros numeric NOT NULL,
  level integer NOT NULL,
  spend_micros numeric NOT NULL,
  currency text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  status text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'delivered', 'failed')),
  failures integer NOT NULL DEFAULT 0,
  next_attempt_at timestamptz DEFAULT now(),
  attempts jsonb NOT NULL DEFAULT '[]',
  UNIQUE NULLS NOT DISTINCT (webhook_id, scope, holder_id, day, budget_micros, level)
);
CREATE INDEX ON deliveries (webhook_id, id);
CREATE INDEX ON deliveries (webhook_id, next_attempt_at) WHERE status = 'pending';
CREATE INDEX ON deliveries (day) WHERE day IS NOT NULL;

-- One cap before and after a transaction. A null day stands for the lifetime, a null budget for no cap.
CREATE TYPE cap_change AS (
  scope text, id text, day date, currency text,
  old_spend numeric, old_budget numeric, new_spend numeric, new_budget numeric
);

CREATE FUNCTION queue_alerts(changes cap_change[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO deliveries (webhook_id, scope, holder_id, day, budget_micros, level, spend_micros, currency)
  SELECT w.id, c.scope, c.id, c.day, c.new_budget, level, c.new_spend, c.currency
  FROM unnest(changes) c, webhooks w, unnest(w.levels) level
  WHERE c.new_spend > 0 AND c.new_spend * 100 >= c.new_budget * level
    AND (c.old_spend > 0 AND c.old_spend * 100 >= c.old_budget * level) IS NOT TRUE
  ORDER BY w.id, c.scope, c.id, c.day, level
  ON CONFLICT DO NOTHING;
  IF FOUND THEN PERFORM announce('{deliveries}'); END IF;
END $$;

-- The caps that can raise an alert. Older days cannot, or an import of last year's log would raise one for each.
CREATE FUNCTION live_caps(holder_scope text, holder_id text)
RETURNS TABLE (day date, currency text, spend numeric, budget numeric) LANGUAGE sql STABLE AS $$
  SELECT NULL::date, c.currency, t.spend_micros, c.lifetime_budget_micros
  FROM caps c, totals t
  WHERE (c.scope, c.id, t.scope, t.id) = (holder_scope, holder_id, holder_scope, holder_id)
  UNION ALL
  SELECT d.day, c.currency, d.spend_micros, c.daily_budget_micros
  FROM caps c, daily_spend d
  WHERE (c.scope, c.id, d.scope, d.id) = (holder_scope, holder_id, holder_scope, holder_id)
    AND d.day >= current_date - 2 AND d.day >= (now() AT TIME ZONE c.time_zone)::date - 1
$$;
