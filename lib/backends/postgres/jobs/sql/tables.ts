import { VACUUMED_EARLY } from '../../names.js';
import { BY_KEY, BY_STAGE, IS_DELAYED, IS_LIVE } from './fragments.js';

/** An upgrade adds them to a schema that the app may share, so their names begin with ours. */
export const JOB_TABLES = [
  'pb_jobs',
  'pb_job_lines',
  'pb_job_arrivals',
  'pb_job_rechecks',
  'pb_job_sets',
  'pb_job_workers',
];

export function jobTables(schema: string): string {
  return `-- Times are milliseconds since 1970. queue is the prefix, a space and the topic, and queue_tag is a hash of it. That keeps
-- the indexes small, and a query by it cannot stray into the primary key.
CREATE TABLE ${schema}.pb_jobs (
  number bigint GENERATED ALWAYS AS IDENTITY,
  queue_tag bigint NOT NULL,
  created_at float8 NOT NULL,
  due_at float8 NOT NULL,
  version int NOT NULL DEFAULT 1,
  stage smallint NOT NULL,
  rank smallint NOT NULL,
  started_at float8,
  ended_at float8,
  -- When its lease runs out while it runs, and when it ended if it is kept only for a time.
  timer float8,
  -- With unique_value: the number of the job that it was started behind, or 0. It has none after a replay.
  follows bigint,
  -- With unique_value: it has never run.
  is_fresh boolean NOT NULL,
  is_rescued boolean NOT NULL DEFAULT false,
  is_watched boolean NOT NULL DEFAULT false,
  queue text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  key text COLLATE "C" NOT NULL,
  unique_value text COLLATE "C",
  set_name text COLLATE "C",
  holder text COLLATE "C",
  joined json,
  progress text,
  reply text,
  metadata text NOT NULL,
  body bytea NOT NULL,
  PRIMARY KEY (queue, id)
) ${VACUUMED_EARLY};
ALTER TABLE ${schema}.pb_jobs ALTER body SET STORAGE EXTERNAL;
CREATE INDEX pb_jobs_by_stage ON ${schema}.pb_jobs (queue_tag, stage, number) WHERE ${BY_STAGE};
CREATE INDEX pb_jobs_by_key ON ${schema}.pb_jobs (queue_tag, key, stage, rank, number) WHERE ${BY_KEY};
CREATE INDEX pb_jobs_by_timer ON ${schema}.pb_jobs (queue_tag, stage, timer) WHERE timer IS NOT NULL;
CREATE INDEX pb_jobs_due ON ${schema}.pb_jobs (queue_tag, due_at, number) WHERE ${IS_DELAYED};
CREATE INDEX pb_jobs_by_set ON ${schema}.pb_jobs (queue_tag, set_name, stage) WHERE set_name IS NOT NULL AND ${IS_LIVE};
-- Of two starts with one unique value that do not see each other, one runs into either of these and looks again.
CREATE UNIQUE INDEX pb_jobs_twins ON ${schema}.pb_jobs (queue_tag, unique_value, follows) WHERE unique_value IS NOT NULL AND ${IS_LIVE};
CREATE UNIQUE INDEX pb_jobs_fresh ON ${schema}.pb_jobs (queue_tag, unique_value) WHERE is_fresh;

-- A line is the waiting jobs of one key and rank. None has a number below head, unless it has an arrival or a recheck.
-- A line has a turn, or sleeps until wakes_at, or is blocked by a limit for each key, which is 0 for order.
CREATE TABLE ${schema}.pb_job_lines (
  queue_tag bigint NOT NULL,
  head bigint NOT NULL,
  turn bigint,
  wakes_at float8,
  blocked_by bigint,
  rank smallint,
  queue text COLLATE "C",
  key text COLLATE "C",
  PRIMARY KEY (queue, key, rank)
) ${VACUUMED_EARLY};
CREATE INDEX pb_job_lines_turns ON ${schema}.pb_job_lines (queue_tag, rank, turn) WHERE turn IS NOT NULL;
CREATE INDEX pb_job_lines_asleep ON ${schema}.pb_job_lines (queue_tag, wakes_at) WHERE wakes_at IS NOT NULL;
CREATE INDEX pb_job_lines_blocked ON ${schema}.pb_job_lines (queue_tag, blocked_by) WHERE blocked_by IS NOT NULL;

-- A start may stay uncommitted for long, so it must lock no line. It leaves a row here for each line that it adds to.
CREATE TABLE ${schema}.pb_job_arrivals (
  queue_tag bigint,
  head bigint,
  rank smallint,
  key text COLLATE "C" NOT NULL,
  PRIMARY KEY (queue_tag, rank, head)
) ${VACUUMED_EARLY};

-- Jobs to look at again as soon as no transaction holds their rows.
CREATE TABLE ${schema}.pb_job_rechecks (
  queue_tag bigint,
  number bigint GENERATED ALWAYS AS IDENTITY,
  id text COLLATE "C",
  PRIMARY KEY (queue_tag, id, number)
) ${VACUUMED_EARLY};

-- name is the prefix, a space and the set's id.
CREATE TABLE ${schema}.pb_job_sets (
  number bigint GENERATED ALWAYS AS IDENTITY,
  created_at float8 NOT NULL,
  ended_at float8,
  total int NOT NULL,
  succeeded int NOT NULL DEFAULT 0,
  failed int NOT NULL DEFAULT 0,
  cancelled int NOT NULL DEFAULT 0,
  cancels_on_failure boolean NOT NULL,
  is_cancelled boolean NOT NULL DEFAULT false,
  name text COLLATE "C" PRIMARY KEY,
  prefix text COLLATE "C" NOT NULL,
  key text COLLATE "C",
  queues json NOT NULL,
  then_job jsonb
) ${VACUUMED_EARLY};
CREATE INDEX pb_job_sets_newest ON ${schema}.pb_job_sets (prefix, number) WHERE number > 0;
CREATE INDEX pb_job_sets_by_key ON ${schema}.pb_job_sets (prefix, key, number) WHERE key IS NOT NULL;
CREATE INDEX pb_job_sets_ended ON ${schema}.pb_job_sets (prefix, ended_at) WHERE ended_at IS NOT NULL;

CREATE TABLE ${schema}.pb_job_workers (
  queue_tag bigint,
  expires_at float8 NOT NULL,
  name text COLLATE "C",
  PRIMARY KEY (queue_tag, name)
);
`;
}
