// The way in to the routines of jobs. An operation is one call, with a JSON request and a JSON answer.
import { COMMIT_DURABLY } from '../../durability.js';
import { textIn } from '../../names.js';
import { committing } from '../../procedure.js';
import { guard, JOINING } from '../../transaction-sql.js';
import { changeRoutines } from './change.js';
import { dueRoutines } from './due.js';
import { endRoutines } from './end.js';
import { exchangeRoutines } from './exchange.js';
import { arrayIn, INNER, LOGGER_KEY, NOW } from './fragments.js';
import { lineRoutines } from './lines.js';
import { readRoutines } from './read.js';
import { setRoutines } from './sets.js';
import { startRoutines } from './start.js';
import { takeRoutines } from './take.js';

const STARTS = ['start_jobs', 'start_job_sets'] as const;
const OTHERS = [
  ...['exchange_jobs', 'cancel_jobs', 'reschedule_job', 'replay_jobs', 'remove_jobs', 'watch_jobs'],
  ...['get_jobs', 'list_jobs', 'count_jobs', 'list_job_queues'],
  ...['get_job_set', 'list_job_sets', 'cancel_job_set', 'note_job_logger'],
] as const;

export type StartOperation = (typeof STARTS)[number];
export type Operation = StartOperation | (typeof OTHERS)[number];

/**
 * In milliseconds. A start that waits for the app's transaction gives up soon, as others share its connection. A large set
 * must not, or it would lose seconds of work to each short wait for the table to grow.
 */
const LOCK_TIMEOUT = { usual: 5, large: 2_000 };

export function jobRoutines(schema: string, common: string): string {
  // Every join here is a few lookups for each row of a short list.
  const settings = `${common} SET enable_hashjoin = off SET enable_mergejoin = off`;
  const parts = [
    lineRoutines,
    dueRoutines,
    takeRoutines,
    endRoutines,
    exchangeRoutines,
    startRoutines,
    setRoutines,
    changeRoutines,
    readRoutines,
  ];
  const start = `CASE operation ${STARTS.map((name) => `WHEN '${name}' THEN ${name}(asked, jobs, bytes)`).join(' ')} END`;
  return `-- All that changes a queue's jobs takes turns, but for starts. So limits hold exactly. It answers with the time.
CREATE OR REPLACE FUNCTION ${schema}.lock_job_queue(q text) RETURNS float8
${INNER} AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended(current_schema() || ' jobs of ' || q, 0));
  RETURN ${NOW};
END $$;

-- Wakes the watchers of these queues, and answers with each of them once.
CREATE OR REPLACE FUNCTION ${schema}.announce_jobs(queues text[]) RETURNS text[]
${INNER} AS $$
BEGIN
  IF queues IS NULL THEN RETURN NULL; END IF;
  RETURN ARRAY (SELECT queue FROM (SELECT DISTINCT unnest(queues) OFFSET 0) AS once (queue) WHERE announce(queue, 0));
END $$;

CREATE OR REPLACE FUNCTION ${schema}.note_job_logger(asked jsonb) RETURNS json
${INNER} AS $$
BEGIN
  INSERT INTO store VALUES (${LOGGER_KEY}, '', clock_timestamp() + (asked ->> 'lifetime')::float8 * interval '1 ms')
  ON CONFLICT (key) DO UPDATE SET expires_at = excluded.expires_at;
  RETURN '{}';
END $$;

${parts.map((part) => part(schema)).join('\n')}
-- An answer of NULL means that it would have to wait for a transaction of the app, and is to be asked again.
CREATE OR REPLACE FUNCTION ${schema}.run_jobs(operation text, asked jsonb, jobs json, bytes bytea) RETURNS json
${settings} AS $$
DECLARE answer json;
BEGIN
  PERFORM ${COMMIT_DURABLY};
  CASE operation
    ${OTHERS.map((name) => `WHEN '${name}' THEN RETURN ${name}(asked);`).join('\n    ')}
    ELSE NULL;
  END CASE;
  -- To replace a job is to change it.
  PERFORM lock_job_queue(queue) FROM jsonb_array_elements_text(asked -> 'replacing') AS queue;
  PERFORM set_config('lock_timeout', CASE WHEN asked ? 'isLarge' THEN '${LOCK_TIMEOUT.large}' ELSE '${LOCK_TIMEOUT.usual}' END, true);
  BEGIN
    answer := ${start};
  EXCEPTION WHEN lock_not_available THEN RETURN NULL;
  END;
  -- The commit has to wait its turn to notify.
  SET LOCAL lock_timeout = 0;
  PERFORM announce_jobs(${arrayIn(`asked -> 'queues'`)});
  RETURN answer;
END $$;

CREATE OR REPLACE PROCEDURE ${schema}.call_jobs(operation text, asked jsonb, jobs json, bytes bytea, INOUT answer json)
${committing(`answer := ${schema}.run_jobs(operation, asked, jobs, bytes)`)}

-- Starts jobs in the app's transaction. It announces nothing.
CREATE OR REPLACE FUNCTION ${schema}.start_jobs_in(${JOINING}, operation text, request text, new_jobs text, bodies text) RETURNS text
${settings} AS $$
DECLARE assigned text := pg_current_xact_id_if_assigned(); asked jsonb; jobs json; bytes bytea;
BEGIN
  ${guard(schema)}
  asked := ${textIn('request')}; jobs := ${textIn('new_jobs')}; bytes := decode(bodies, 'base64');
  RETURN json_build_object('transaction', assigned, 'outcome', ${start});
END $$;
`;
}
