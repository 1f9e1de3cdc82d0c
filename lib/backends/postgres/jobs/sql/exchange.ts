import { STEP } from '../../../../store/jobs.js';
import { Stage } from '../stages.js';
import { INNER, IS_DELAYED, IS_LOGGED, isOfCancelledSet, jobWithId, OF_QUEUE, WATCHED } from './fragments.js';

/** Nothing announces a rollback, so a job that is due but locked is looked for again after so many milliseconds. */
const LOCKED_RETRY = 100;
const HOLDS = `jsonb_to_recordset(asked -> 'held') AS hold (id text, holder text)`;
const NEXT_DUE = `(SELECT due_at FROM pb_jobs WHERE queue_tag = tag AND ${IS_DELAYED} ORDER BY due_at LIMIT 1)`;
const NEXT_WAKE =
  '(SELECT wakes_at FROM pb_job_lines WHERE queue_tag = tag AND wakes_at IS NOT NULL ORDER BY wakes_at LIMIT 1)';

/** A lease is renewed only once a quarter of it has passed, so that most polls write nothing. */
function needsRenewal(end: string): string {
  return `${end} NOT BETWEEN moment + lease * 0.75 AND moment + lease`;
}

/** Up to `STEP` jobs of each of these stages whose `timer` is at or before `time`. */
function timedOut(stages: readonly number[], time: string): string {
  return `unnest(ARRAY[${stages.join(', ')}]) AS each_stage, LATERAL (
    SELECT ctid, id, holder FROM pb_jobs WHERE queue_tag = tag AND stage = each_stage AND timer <= ${time} ORDER BY timer LIMIT ${STEP}
  ) job`;
}

export function exchangeRoutines(schema: string): string {
  return `CREATE OR REPLACE FUNCTION ${schema}.note_job_worker(tag bigint, moment float8, lease float8, worker jsonb) RETURNS void
${INNER} AS $$
DECLARE worker_name text := worker ->> 'name';
BEGIN
  IF (worker ->> 'isLeaving')::boolean THEN
    DELETE FROM pb_job_workers WHERE queue_tag = tag AND name = worker_name;
  ELSIF (SELECT ${needsRenewal('expires_at')} FROM pb_job_workers WHERE queue_tag = tag AND name = worker_name) IS NOT false THEN
    INSERT INTO pb_job_workers (queue_tag, name, expires_at) VALUES (tag, worker_name, moment + lease)
    ON CONFLICT (queue_tag, name) DO UPDATE SET expires_at = excluded.expires_at;
  END IF;
END $$;

-- Removes a step of what ended before the horizon, and answers with the number of rows.
CREATE OR REPLACE FUNCTION ${schema}.remove_old_jobs(tag bigint, of_prefix text, moment float8, horizon float8) RETURNS int
${INNER} AS $$
DECLARE jobs int; sets int;
BEGIN
  DELETE FROM pb_job_workers WHERE queue_tag = tag AND expires_at < moment;
  DELETE FROM pb_jobs WHERE ctid = ANY (ARRAY (SELECT job.ctid FROM ${timedOut([Stage.succeeded, Stage.cancelled], 'horizon')}));
  GET DIAGNOSTICS jobs = ROW_COUNT;
  DELETE FROM pb_job_sets WHERE ctid = ANY (ARRAY (
    SELECT ctid FROM pb_job_sets WHERE prefix = of_prefix AND ended_at <= horizon ORDER BY ended_at LIMIT ${STEP} FOR UPDATE SKIP LOCKED
  ));
  GET DIAGNOSTICS sets = ROW_COUNT;
  RETURN jobs + sets;
END $$;

CREATE OR REPLACE FUNCTION ${schema}.exchange_jobs(asked jsonb) RETURNS json
${INNER} AS $$
DECLARE
  ${OF_QUEUE} moment float8 := lock_job_queue(q); lease float8 := asked ->> 'lease'; endings jsonb := asked -> 'endings';
  seen text[]; is_full boolean; changed text[]; woken text[]; has_more boolean := false; removed int := 0; next_due float8; next_wake float8;
  taken json[]; lost text[]; cancelled text[]; cancelled_sets json;
BEGIN
  IF asked ? 'worker' THEN PERFORM note_job_worker(tag, moment, lease, asked -> 'worker'); END IF;

  IF asked -> 'reports' <> '[]' THEN
    WITH reported AS (
      UPDATE pb_jobs SET progress = report.progress, version = pb_jobs.version + 1
      FROM jsonb_to_recordset(asked -> 'reports') AS report (id text, holder text, progress text), ${jobWithId('report.id')} job
      WHERE pb_jobs.ctid = place AND job.holder = report.holder RETURNING job.id, job.is_watched
    ) SELECT ${WATCHED} INTO changed FROM reported;
  END IF;

  -- Rescues join the endings, so that all sets are locked in one go, and in order.
  IF asked ? 'tidy' THEN
    SELECT count(*) >= ${STEP}, endings || coalesce(
      jsonb_agg(jsonb_build_object('id', id, 'holder', holder, 'stage', ${Stage.waiting}, 'isLost', true))
        FILTER (WHERE (id, holder) NOT IN (SELECT * FROM ${HOLDS})), '[]')
    INTO has_more, endings FROM ${timedOut([Stage.running, Stage.marked], 'moment')};
  END IF;
  IF endings <> '[]' THEN
    SELECT * INTO seen, cancelled_sets, woken FROM end_job_runs(q, tag, moment, endings);
    changed := changed || seen;
  END IF;

  IF asked -> 'held' <> '[]' THEN
    WITH held AS MATERIALIZED (
      SELECT hold.id, place, timer, job.holder IS NOT DISTINCT FROM hold.holder AS holds, stage = ${Stage.marked} OR ${isOfCancelledSet('job')} AS is_marked
      FROM ${HOLDS} LEFT JOIN ${jobWithId('hold.id')} job ON true
    ), renewed AS (
      UPDATE pb_jobs SET timer = moment + lease WHERE ctid = ANY (ARRAY (SELECT place FROM held WHERE holds AND ${needsRenewal('timer')}))
    )
    SELECT array_agg(id) FILTER (WHERE NOT holds), array_agg(id) FILTER (WHERE holds AND is_marked) INTO lost, cancelled FROM held;
  END IF;

  IF asked ? 'tidy' THEN
    removed := remove_old_jobs(tag, asked ->> 'prefix', moment, moment - (asked #>> '{tidy,keep}')::float8);
    has_more := has_more OR removed >= ${STEP};
  END IF;

  PERFORM recheck_jobs(q, tag);
  SELECT ${NEXT_DUE}, ${NEXT_WAKE} INTO next_due, next_wake;
  IF next_due <= moment THEN
    SELECT * INTO seen, is_full FROM promote_jobs(q, tag, moment);
    changed := changed || seen; has_more := has_more OR is_full;
    next_due := ${NEXT_DUE};
    IF next_due <= moment AND NOT is_full THEN next_due := moment + ${LOCKED_RETRY}; END IF;
  END IF;
  IF next_wake <= moment THEN
    has_more := resume_job_lines(ARRAY (
      SELECT ctid FROM pb_job_lines WHERE queue_tag = tag AND wakes_at <= moment ORDER BY wakes_at LIMIT ${STEP}
    )) OR has_more;
    next_wake := ${NEXT_WAKE};
  END IF;

  IF asked ? 'take' THEN
    SELECT * INTO taken, seen, is_full FROM take_jobs(q, tag, moment, lease, asked -> 'take');
    changed := changed || seen; has_more := has_more OR is_full;
  END IF;
  IF (asked ->> 'wakesOthers')::boolean THEN woken := woken || q; END IF;
  RETURN json_build_object('taken', taken, 'lost', lost, 'cancelled', cancelled, 'cancelledSets', cancelled_sets,
    'dueIn', least(next_due, next_wake) - moment, 'hasMore', has_more, 'isLogged', ${IS_LOGGED}, 'removed', removed,
    'changed', CASE WHEN changed IS NOT NULL THEN job_records(q, changed) END, 'woken', announce_jobs(woken));
END $$;
`;
}
