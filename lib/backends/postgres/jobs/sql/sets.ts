import { Stage } from '../stages.js';
import { INNER, IS_LOGGED, NOW, setRecordOf } from './fragments.js';
import { storing } from './start.js';

/** The `then` of a row of `pb_job_sets`, with the counts of the set. */
const THEN_JOB = `then_job || jsonb_build_object('joined', jsonb_build_array(name, total, succeeded, failed, cancelled))`;

function newestSets(condition: string): string {
  return `to_json(ARRAY (
    SELECT ${setRecordOf('kept')} FROM pb_job_sets kept WHERE prefix = of_prefix AND ${condition} AND number < before
    ORDER BY number DESC LIMIT most
  ))`;
}

export function setRoutines(schema: string): string {
  return `-- Starts several sets, with names that differ. Each of the jobs names its set.
CREATE OR REPLACE FUNCTION ${schema}.start_job_sets(asked jsonb, jobs json, bytes bytea) RETURNS json
${INNER} AS $$
DECLARE moment float8 := ${NOW}; names text[]; thens json; answers json;
BEGIN
  LOOP
    WITH created AS (
      INSERT INTO pb_job_sets (name, prefix, key, total, queues, cancels_on_failure, then_job, created_at, ended_at)
      SELECT name, asked ->> 'prefix', key, total, queues, "cancelsOnFailure", "then", moment, CASE total WHEN 0 THEN moment END
      FROM jsonb_to_recordset(asked -> 'sets') AS given (name text, key text, total int, queues json, "cancelsOnFailure" boolean, "then" jsonb)
      ON CONFLICT DO NOTHING RETURNING *
    )
    SELECT names || array_agg(name COLLATE "default"), json_agg(${THEN_JOB}) FILTER (WHERE total = 0 AND then_job IS NOT NULL)
    INTO names, thens FROM created;
    IF thens IS NOT NULL THEN PERFORM add_jobs(thens, NULL, moment); END IF;
    -- One that was in the way may have been removed since.
    SELECT json_agg(json_build_object('set', ${setRecordOf('kept')}, 'isNew', kept.name = ANY (names) IS TRUE) ORDER BY position) INTO answers
    FROM jsonb_array_elements(asked -> 'sets') WITH ORDINALITY AS given (each_set, position),
      LATERAL (SELECT * FROM pb_job_sets WHERE name = each_set ->> 'name' LIMIT 1) kept;
    EXIT WHEN json_array_length(answers) = jsonb_array_length(asked -> 'sets');
  END LOOP;
  WITH ${storing('set IN (SELECT unnest(names)) IS TRUE', '')}
  SELECT NULL INTO thens;
  RETURN json_build_object('sets', answers, 'isLogged', ${IS_LOGGED});
END $$;

-- Locks sets in the order of their names, so that the workers of several queues do not deadlock.
CREATE OR REPLACE FUNCTION ${schema}.lock_job_sets(names text[]) RETURNS void
${INNER} AS $$
BEGIN
  PERFORM FROM (SELECT DISTINCT unnest(names) ORDER BY 1) AS sorted (each_name),
    LATERAL (SELECT FROM pb_job_sets WHERE name = each_name LIMIT 1 FOR NO KEY UPDATE) locked;
END $$;

-- Counts jobs that have ended, in this order and in these stages. It starts the then of each set that is complete.
CREATE OR REPLACE FUNCTION ${schema}.count_in_job_sets(names text[], stages int[], moment float8, OUT cancelled_sets json, OUT woken text[])
${INNER} AS $$
DECLARE thens json;
BEGIN
  PERFORM lock_job_sets(names);
  WITH ended AS (
    SELECT each_name, count(*) AS jobs, count(*) FILTER (WHERE stage = ${Stage.succeeded}) AS successes,
      count(*) FILTER (WHERE stage = ${Stage.failed}) AS failures, min(position) FILTER (WHERE stage = ${Stage.failed}) = max(position) AS fails_last
    FROM unnest(names, stages) WITH ORDINALITY AS ends (each_name, stage, position) GROUP BY each_name
  ), judged AS (
    SELECT ended.*, place, jobs >= open AS is_complete, may_cancel AND failures > 0 AND NOT (fails_last AND jobs >= open) AS cancels
    FROM ended, LATERAL (
      SELECT ctid AS place, total - succeeded - failed - cancelled AS open, cancels_on_failure AND NOT is_cancelled AS may_cancel
      FROM pb_job_sets WHERE name = each_name LIMIT 1
    ) kept
  ), counted AS (
    UPDATE pb_job_sets SET succeeded = succeeded + successes, failed = failed + failures, cancelled = cancelled + jobs - successes - failures,
      is_cancelled = is_cancelled OR cancels, ended_at = CASE WHEN is_complete THEN moment END
    FROM judged WHERE pb_job_sets.ctid = place RETURNING pb_job_sets.*, is_complete, cancels
  )
  SELECT json_agg(${setRecordOf('counted')}) FILTER (WHERE cancels), json_agg(${THEN_JOB}) FILTER (WHERE is_complete AND then_job IS NOT NULL)
  INTO cancelled_sets, thens FROM counted;
  IF thens IS NOT NULL THEN woken := (add_jobs(thens, NULL, moment)).queues; END IF;
END $$;

CREATE OR REPLACE FUNCTION ${schema}.cancel_job_set(asked jsonb) RETURNS json
${INNER} AS $$
DECLARE set_name text := asked ->> 'name'; answer json;
BEGIN
  UPDATE pb_job_sets SET is_cancelled = true, then_job = CASE WHEN NOT (asked ->> 'dropsThen')::boolean THEN then_job END
  WHERE name = set_name AND ended_at IS NULL RETURNING ${setRecordOf('pb_job_sets')} INTO answer;
  RETURN json_build_object('set', answer);
END $$;

CREATE OR REPLACE FUNCTION ${schema}.get_job_set(asked jsonb) RETURNS json
${INNER} AS $$
BEGIN
  RETURN json_build_object('set', (SELECT ${setRecordOf('kept')} FROM pb_job_sets kept WHERE name = asked ->> 'name'));
END $$;

CREATE OR REPLACE FUNCTION ${schema}.list_job_sets(asked jsonb) RETURNS json
${INNER} AS $$
DECLARE of_prefix text := asked ->> 'prefix'; of_key text := asked ->> 'key'; most int := asked ->> 'limit';
  before bigint := CASE WHEN asked ? 'after' THEN (SELECT number FROM pb_job_sets WHERE name = asked ->> 'after') ELSE ${Number.MAX_SAFE_INTEGER} END;
BEGIN
  IF of_key IS NULL THEN RETURN ${newestSets('number > 0')}; END IF;
  RETURN ${newestSets('key = of_key')};
END $$;
`;
}
