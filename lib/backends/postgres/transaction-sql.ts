// The SQL functions of the app's own transactions, and of the outbox.
import { COMMIT_DURABLY } from './durability.js';
import { AGE, ANY_TOPIC, DATABASE_FINGERPRINT, DATABASE_IDENTITY, Owner, textIn } from './names.js';

/** Every argument is text, and what may be any text is base64, so that each library passes it on unchanged. */
export const JOINING = 'expected text, ours text, session_id text';
/** Whether the transaction has written before, and is on the server that we know. It also makes the commit durable. */
const IS_USUAL = `pg_current_xact_id_if_assigned() IS NOT NULL AND ours::bigint = ${DATABASE_FINGERPRINT}
    AND (current_setting('synchronous_commit') <> 'off' OR ${COMMIT_DURABLY} <> 'off')`;

/** Returns unless this is our database and the expected transaction. Without an expected one, any that has written will do. */
export function guard(schema: string): string {
  return `IF ours <> '' AND ${textIn('ours')} <> ${DATABASE_IDENTITY} THEN
    IF NOT EXISTS (SELECT FROM ${schema}.consumers WHERE session = session_id::bigint AND number = 0 AND queue = ${textIn('ours')}) THEN
      RETURN json_build_object('database', ${DATABASE_IDENTITY});
    END IF;
  END IF;
  IF assigned IS NULL OR expected NOT IN ('', assigned) THEN
    RETURN json_build_object('transaction', pg_current_xact_id()::text);
  END IF;
  PERFORM ${COMMIT_DURABLY};`;
}

export function transactionRoutines(schema: string, settings: string): string {
  const assigned = 'assigned text := pg_current_xact_id_if_assigned()';
  const routesOfSubject = `FROM ${schema}.routes WHERE topic IN (${textIn('subject')}, '${ANY_TOPIC}')`;
  // Release 0.2 takes the same lock.
  const lockOf = (queue: string): string => `hashtextextended('${schema}' || ${queue}, 0)`;
  return `-- Like send, in the app's transaction. It announces nothing, and answers with each queue's lowest new id.
CREATE OR REPLACE FUNCTION ${schema}.send_in(${JOINING}, targets text, picks text, starts text, sizes text, bytes text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE ${assigned};
BEGIN
  ${guard(schema)}
  RETURN json_build_object('transaction', assigned, 'outcome', (
    SELECT coalesce(json_agg(ARRAY[queue, id::text]), '[]')
    FROM ${schema}.put(${textIn('targets')}::json, picks::int[], starts::int[], sizes::int[], decode(bytes, 'base64'))
  ));
END $$;

-- The two usual cases of send_in, at less cost: one packet, in a transaction that has written, on the server that we know.
-- Each answers with the transaction's id. If it has written, a line follows with the id and the queue of each copy.
CREATE OR REPLACE FUNCTION ${schema}.enqueue_one(ours text, subject text, bytes text, name text, routed text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE answer text;
BEGIN
  INSERT INTO ${schema}.messages (queue, owner, topic, packet)
  SELECT ${textIn('name')}, ${Owner.waiting}, ${textIn('subject')}, decode(bytes, 'base64')
  WHERE ${IS_USUAL} AND NOT (routed <> '' AND EXISTS (SELECT ${routesOfSubject} AND with_tasks))
  RETURNING concat(pg_current_xact_id(), chr(10), id, ' ', queue) INTO answer;
  RETURN coalesce(answer, pg_current_xact_id()::text);
END $$;

CREATE OR REPLACE FUNCTION ${schema}.publish_one(ours text, subject text, bytes text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE answer text;
BEGIN
  IF NOT (${IS_USUAL}) THEN RETURN pg_current_xact_id(); END IF;
  WITH stored AS (
    INSERT INTO ${schema}.messages (queue, owner, topic, packet)
    SELECT queue, ${Owner.waiting}, ${textIn('subject')}, decode(bytes, 'base64')
    ${routesOfSubject} AND (pattern IS NULL OR '.' || ${textIn('subject')} ~ pattern)
    RETURNING concat(id, ' ', queue) AS copy
  ) SELECT concat(pg_current_xact_id(), chr(10), string_agg(copy, chr(10))) INTO answer FROM stored;
  RETURN answer;
END $$;

-- Claims a message in the app's transaction, and answers whether it is the first to.
CREATE OR REPLACE FUNCTION ${schema}.claim_in(${JOINING}, name text, message text, lifetime text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE ${assigned};
BEGIN
  ${guard(schema)}
  INSERT INTO ${schema}.inbox VALUES (${textIn('name')}, ${textIn('message')}, clock_timestamp() + lifetime::float8 * interval '1 ms')
  ON CONFLICT (queue, message_id) DO UPDATE SET expires_at = excluded.expires_at WHERE inbox.expires_at <= clock_timestamp();
  RETURN json_build_object('transaction', assigned, 'outcome', FOUND);
END $$;

-- Announces what those of these transactions have written that have ended, and names them.
CREATE OR REPLACE FUNCTION ${schema}.announce_ended(written json) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT string_agg(transactions, ' ') FROM (
    SELECT string_agg(transaction::text, ' ') AS transactions, ${schema}.announce(queue, min("firstId"))
    FROM json_to_recordset(written) AS (transaction xid8, queue text, "firstId" bigint)
    WHERE pg_visible_in_snapshot(transaction, pg_current_snapshot()) GROUP BY queue
  ) announced);
END $$;

-- The oldest messages of an outbox's queues, or none during another's turn. It keeps no lock.
CREATE OR REPLACE FUNCTION ${schema}.outbox_read(names text[], resting text[], most int, most_bytes int)
RETURNS TABLE (place tid, id bigint, topic text, packet text, age float8, is_full boolean)
${settings} AS $$
#variable_conflict use_column
BEGIN
  BEGIN
    IF NOT (SELECT bool_and(pg_try_advisory_xact_lock_shared(${lockOf('name')})) FROM unnest(names) AS name) THEN RETURN; END IF;
    -- Only an error gives such locks back.
    RAISE no_data_found;
  EXCEPTION WHEN no_data_found THEN NULL;
  END;
  RETURN QUERY SELECT ctid, id, topic, encode(packet, 'base64'), (${AGE})::float8, number = most OR bytes >= most_bytes FROM (
    SELECT head.*, sum(length(packet)) OVER upto AS bytes, row_number() OVER upto AS number
    FROM unnest(names) AS name, LATERAL (
      (SELECT ctid, id, topic, packet, stored_at FROM messages
        WHERE queue = name AND owner = ${Owner.waiting} AND topic <> ALL (resting) ORDER BY id LIMIT most)
      UNION ALL
      (SELECT ctid, id, topic, packet, stored_at FROM messages
        WHERE queue = name AND owner = ${Owner.delayed} AND due_at <= now() AND topic <> ALL (resting) ORDER BY id LIMIT most)
    ) head WINDOW upto AS (ORDER BY id ROWS UNBOUNDED PRECEDING)
  ) oldest WHERE number <= most AND bytes - length(packet) < most_bytes ORDER BY id;
END $$;

-- Starts a turn with rows that have been read. It answers 'locked', or that they are 'taken' or have 'changed'.
CREATE OR REPLACE FUNCTION ${schema}.outbox_lock(places tid[], ids bigint[], lease int) RETURNS text
${settings} AS $$
DECLARE name text;
BEGIN
  PERFORM set_config('idle_in_transaction_session_timeout', lease::text, true);
  FOR name IN SELECT DISTINCT queue FROM messages WHERE ctid = ANY (places) AND id = ANY (ids) ORDER BY queue LOOP
    IF NOT pg_try_advisory_xact_lock(${lockOf('name')}) THEN RETURN 'taken'; END IF;
  END LOOP;
  IF (SELECT count(*) FROM messages WHERE ctid = ANY (places) AND id = ANY (ids)) < cardinality(ids) THEN RETURN 'changed'; END IF;
  RETURN 'locked';
END $$;

CREATE OR REPLACE FUNCTION ${schema}.outbox_remove(places tid[], ids bigint[]) RETURNS void
${settings} AS $$
BEGIN
  -- If a crash undoes it, messages are only sent again.
  SET LOCAL synchronous_commit = off;
  DELETE FROM messages WHERE ctid = ANY (places) AND id = ANY (ids);
END $$;
`;
}
