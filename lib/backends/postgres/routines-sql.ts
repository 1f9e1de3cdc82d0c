// The routines make each step of the hot path one statement with a cached plan. Prepared statements would do that too,
// but not through a pooler.
import { exchangeRoutines } from './exchange-sql.js';
import { jobRoutines } from './jobs/sql/routines.js';
import { ANY_TOPIC, OUR_MARK, Owner } from './names.js';
import { storeRoutines } from './store-sql.js';
import { transactionRoutines } from './transaction-sql.js';

/** Each revision replaces them all. */
export function routines(schema: string): string {
  // The planner mostly sees a queue when it is empty, and would then choose to scan it whole.
  const settings = `LANGUAGE plpgsql SET search_path = ${schema}, pg_temp SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off`;
  return `-- Tells readers the lowest id that is new to a queue. The message itself would not fit.
CREATE OR REPLACE FUNCTION ${schema}.announce(queue text, id bigint) RETURNS boolean
${settings} AS $$
BEGIN
  PERFORM pg_notify(current_schema(), id || ' ' || left(queue, 1000));
  RETURN true;
END $$;

-- Stores each packet, a slice of bytes, in its target's queue and in those that the target's topic is routed to.
-- Answers with each queue's lowest new id.
CREATE OR REPLACE FUNCTION ${schema}.put(targets json, picks int[], starts int[], sizes int[], bytes bytea)
RETURNS TABLE (queue text, id bigint)
${settings} AS $$
#variable_conflict use_column
BEGIN
  RETURN QUERY WITH target AS (
    SELECT * FROM ROWS FROM (json_to_recordset(targets) AS (topic text, queue text, routes text, delay float8))
      WITH ORDINALITY AS t (topic, queue, routes, delay, number)
  ), destination AS MATERIALIZED (
    SELECT number, topic, queue, delay FROM target WHERE queue IS NOT NULL
    UNION ALL
    SELECT t.number, t.topic, r.queue, NULL FROM target t JOIN routes r ON r.topic IN (t.topic, '${ANY_TOPIC}')
    WHERE (t.routes = 'all' OR t.routes = 'with tasks' AND r.with_tasks)
      AND (r.pattern IS NULL OR '.' || t.topic ~ r.pattern)
  ), stored AS (
    INSERT INTO messages (queue, owner, topic, due_at, packet)
    SELECT queue, CASE WHEN delay IS NULL THEN ${Owner.waiting} ELSE ${Owner.delayed} END, topic,
      clock_timestamp() + delay * interval '1 ms', substring(bytes FROM start FOR size)
    FROM (
      SELECT d.*, p.start, p.size FROM unnest(picks, starts, sizes) WITH ORDINALITY AS p (pick, start, size, place)
      JOIN destination d ON d.number = p.pick ORDER BY p.place
    ) copies
    RETURNING queue, id
  )
  SELECT queue, min(id) FROM stored GROUP BY queue;
END $$;

CREATE OR REPLACE FUNCTION ${schema}.send(targets json, picks int[], starts int[], sizes int[], bytes bytea) RETURNS int
${settings} AS $$
BEGIN
  RETURN (SELECT count(announce(queue, id)) FROM put(targets, picks, starts, sizes, bytes));
END $$;

${transactionRoutines(schema, settings)}
-- What release 0.2 calls in place of exchange.
CREATE OR REPLACE FUNCTION ${schema}.work(worker bigint, orders json)
RETURNS TABLE (reader int, id bigint, topic text, redelivered boolean, packet text, due_in float8)
${settings} AS $$
#variable_conflict use_column
DECLARE o record;
BEGIN
  -- If a crash undoes any of this, messages only run again.
  SET LOCAL synchronous_commit = off;
  -- The lock keeps it from ending now, which would leave what it takes here to nobody.
  PERFORM FROM sessions WHERE id = worker FOR KEY SHARE;
  IF NOT FOUND THEN RAISE 'its lease ran out'; END IF;
  FOR o IN SELECT * FROM json_to_recordset(orders)
    AS (reader int, queue text, acks bigint[], releases bigint[], room int, after bigint)
  LOOP
    IF cardinality(o.acks) > 0 THEN
      DELETE FROM messages WHERE queue = o.queue AND owner = worker AND id = ANY (o.acks);
    END IF;
    IF cardinality(o.releases) > 0 THEN
      UPDATE messages SET owner = ${Owner.waiting}, redelivered = true WHERE queue = o.queue AND owner = worker AND id = ANY (o.releases);
      PERFORM announce(o.queue, 0);
    END IF;
    CONTINUE WHEN o.room = 0;
    reader := o.reader;
    SELECT extract(epoch FROM due_at - clock_timestamp()) * 1000 INTO due_in
    FROM messages WHERE queue = o.queue AND owner = ${Owner.delayed} ORDER BY due_at LIMIT 1;
    IF FOUND THEN RETURN NEXT; END IF;
    IF due_in <= 0 THEN PERFORM promote(o.queue); END IF;
    RETURN QUERY WITH taken AS (
      UPDATE messages SET owner = worker WHERE ctid = ANY (ARRAY (
        SELECT ctid FROM messages WHERE queue = o.queue AND owner = ${Owner.waiting} AND id > o.after
        ORDER BY id LIMIT o.room FOR UPDATE SKIP LOCKED
      )) RETURNING id, topic, redelivered, packet
    ) SELECT o.reader, id, topic, redelivered, encode(packet, 'base64'), NULL::float8 FROM taken ORDER BY id;
  END LOOP;
END $$;

${exchangeRoutines(schema, settings)}
${storeRoutines(schema, settings)}
${jobRoutines(schema, settings)}
-- Moves delayed messages that are due to the end of their queue.
CREATE OR REPLACE FUNCTION ${schema}.promote(name text) RETURNS void
${settings} AS $$
DECLARE due timestamptz := clock_timestamp(); lowest bigint;
BEGIN
  WITH moved AS (
    DELETE FROM messages WHERE ctid = ANY (ARRAY (
      SELECT ctid FROM messages WHERE queue = name AND owner = ${Owner.delayed} AND due_at <= due
      ORDER BY due_at LIMIT 1000 FOR UPDATE SKIP LOCKED
    )) RETURNING *
  ), stored AS (
    INSERT INTO messages (queue, owner, topic, packet)
    SELECT queue, ${Owner.waiting}, topic, packet FROM moved ORDER BY due_at, id RETURNING id
  )
  SELECT min(id) INTO lowest FROM stored;
  IF lowest IS NOT NULL THEN PERFORM announce(name, lowest); END IF;
END $$;

-- Those of these queues that have a message now, or will within so many milliseconds.
CREATE OR REPLACE FUNCTION ${schema}.look(names text[], within float8) RETURNS SETOF text
${settings} AS $$
BEGIN
  RETURN QUERY SELECT name FROM unnest(names) AS name
  WHERE (SELECT min(id) FROM messages WHERE queue = name AND owner = ${Owner.waiting}) IS NOT NULL
    OR (SELECT min(due_at) FROM messages WHERE queue = name AND owner = ${Owner.delayed}) < now() + within * interval '1 ms';
END $$;

-- The queues that have messages. It skips through the index, so their lengths do not matter.
CREATE OR REPLACE FUNCTION ${schema}.queues() RETURNS SETOF text
${settings} AS $$
DECLARE name text := '';
BEGIN
  LOOP
    SELECT min(queue) INTO name FROM messages WHERE queue > name;
    EXIT WHEN name IS NULL;
    RETURN NEXT name;
  END LOOP;
END $$;

-- Ends a session, and gives back all that it holds.
CREATE OR REPLACE FUNCTION ${schema}.${OUR_MARK}(worker bigint) RETURNS void
${settings} AS $$
DECLARE name text;
BEGIN
  DELETE FROM sessions WHERE id = worker;
  FOR name IN SELECT queues() LOOP
    UPDATE messages SET owner = ${Owner.waiting}, redelivered = true WHERE queue = name AND owner = worker;
    IF FOUND THEN PERFORM announce(name, 0); END IF;
  END LOOP;
END $$;
`;
}
