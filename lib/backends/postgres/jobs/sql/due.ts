// How jobs come to wait: when they are due, and when another with their unique value is out of the way.
import { STEP } from '../../../../store/jobs.js';
import { Stage } from '../stages.js';
import { hasActiveTwin, INNER, IS_DELAYED, twinsOf, WATCHED } from './fragments.js';
import { lineUp } from './lines.js';

/** A statement that gives a recheck to each job that is `following` with one of these unique values. It locks none. */
export function recheckFollowers(values: string): string {
  return `INSERT INTO pb_job_rechecks (queue_tag, id)
    SELECT tag, follower.id FROM (SELECT DISTINCT unnest(${values})) AS freed (value),
      LATERAL (SELECT id ${twinsOf('value')} AND stage = ${Stage.following} OFFSET 0) follower`;
}

export function dueRoutines(schema: string): string {
  return `-- Locks a job's row, unless a start that debounces has it, perhaps within the app's transaction. That one may roll
-- back, so the job gets a recheck.
CREATE OR REPLACE FUNCTION ${schema}.hold_job(tag bigint, job_id text, place tid, seen int) RETURNS boolean
${INNER} COST 10000 AS $$
BEGIN
  PERFORM FROM pb_jobs WHERE ctid = place AND version = seen FOR UPDATE SKIP LOCKED;
  IF FOUND THEN RETURN true; END IF;
  INSERT INTO pb_job_rechecks (queue_tag, id) SELECT tag, job_id
  WHERE NOT EXISTS (SELECT FROM pb_job_rechecks WHERE queue_tag = tag AND id = job_id);
  RETURN false;
END $$;

-- A job that waits gets its line back, and a follower that has nothing left to follow is due again.
CREATE OR REPLACE FUNCTION ${schema}.recheck_jobs(q text, tag bigint) RETURNS void
${INNER} AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pb_job_rechecks WHERE queue_tag = tag) THEN RETURN; END IF;
  WITH free AS MATERIALIZED (
    SELECT recheck.ctid AS note, job.* FROM pb_job_rechecks recheck LEFT JOIN LATERAL (
      SELECT ctid AS place, key, rank, number, stage, unique_value FROM pb_jobs
      WHERE queue = q AND id = recheck.id LIMIT 1 FOR UPDATE SKIP LOCKED
    ) job ON true
    WHERE recheck.queue_tag = tag AND (place IS NOT NULL OR (SELECT number FROM pb_jobs WHERE queue = q AND id = recheck.id) IS NULL)
  ), done AS (
    DELETE FROM pb_job_rechecks WHERE ctid = ANY (ARRAY (SELECT note FROM free))
  ), due AS (
    UPDATE pb_jobs SET stage = ${Stage.delayed} WHERE ctid = ANY (ARRAY (
      SELECT place FROM free WHERE stage = ${Stage.following} AND NOT ${hasActiveTwin('free.unique_value')}
    ))
  )
  ${lineUp(`free WHERE stage = ${Stage.waiting}`)};
END $$;

-- For jobs that have stopped to hold up others of their keys and unique values.
CREATE OR REPLACE FUNCTION ${schema}.make_way_for_jobs(q text, tag bigint, keys text[], unique_values text[]) RETURNS void
${INNER} AS $$
BEGIN
  IF keys IS NOT NULL THEN PERFORM unblock_job_keys(q, tag, keys); END IF;
  IF unique_values IS NULL THEN RETURN; END IF;
  ${recheckFollowers('unique_values')};
  PERFORM recheck_jobs(q, tag);
END $$;

-- Lets a step of the jobs that are due wait.
CREATE OR REPLACE FUNCTION ${schema}.promote_jobs(q text, tag bigint, moment float8, OUT watched text[], OUT has_more boolean)
${INNER} AS $$
DECLARE retried text[];
BEGIN
  WITH due AS (
    SELECT ctid AS place, stage AS was, unique_value, due_at, number FROM pb_jobs
    WHERE queue_tag = tag AND ${IS_DELAYED} AND due_at <= moment ORDER BY due_at, number LIMIT ${STEP} FOR UPDATE SKIP LOCKED
  ), judged AS (
    SELECT place, was, was = ${Stage.delayed} AND unique_value IS NOT NULL
      AND (row_number() OVER (PARTITION BY unique_value ORDER BY due_at, number) > 1 OR ${hasActiveTwin('due.unique_value')}) AS is_behind
    FROM due
  ), moved AS (
    UPDATE pb_jobs SET stage = CASE WHEN is_behind THEN ${Stage.following} ELSE ${Stage.waiting} END, version = version + 1
    FROM judged WHERE pb_jobs.ctid = place RETURNING id, key, rank, number, was, is_behind, is_watched
  ), lined AS (
    ${lineUp('moved WHERE NOT is_behind')}
  )
  SELECT ${WATCHED}, count(*) = ${STEP}, array_agg(key) FILTER (WHERE was = ${Stage.retrying}) INTO watched, has_more, retried FROM moved;
  PERFORM make_way_for_jobs(q, tag, retried, NULL);
END $$;
`;
}
