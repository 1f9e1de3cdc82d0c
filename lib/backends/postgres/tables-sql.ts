import { JOB_TABLES } from './jobs/sql/tables.js';
import { Owner, VACUUMED_EARLY } from './names.js';

export const TABLES = ['version', 'messages', 'sessions', 'consumers', 'routes', 'store', 'inbox', ...JOB_TABLES];

/** All tables but those of jobs. Only a new schema gets them. */
export function tables(schema: string): string {
  return `CREATE TABLE ${schema}.version (version int PRIMARY KEY);

-- owner is ${Owner.waiting} while it waits, ${Owner.delayed} until it is due, and else the session that holds it.
CREATE TABLE ${schema}.messages (
  id bigint GENERATED ALWAYS AS IDENTITY,
  owner bigint NOT NULL,
  stored_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  due_at timestamptz,
  redelivered boolean NOT NULL DEFAULT false,
  queue text COLLATE "C" NOT NULL,
  topic text NOT NULL,
  packet bytea NOT NULL,
  PRIMARY KEY (queue, owner, id)
) ${VACUUMED_EARLY};
ALTER TABLE ${schema}.messages ALTER packet SET STORAGE EXTERNAL;
CREATE INDEX messages_due ON ${schema}.messages (queue, due_at) WHERE owner = ${Owner.delayed};

CREATE TABLE ${schema}.sessions (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  expires_at timestamptz NOT NULL
);

CREATE TABLE ${schema}.consumers (
  session bigint REFERENCES ${schema}.sessions ON DELETE CASCADE,
  number int,
  queue text NOT NULL,
  PRIMARY KEY (session, number)
);

-- Where broadcasts go: to a group's queue for good, or to a listener's for as long as its session lives.
CREATE TABLE ${schema}.routes (
  topic text,
  queue text COLLATE "C",
  pattern text,
  with_tasks boolean NOT NULL DEFAULT false,
  session bigint REFERENCES ${schema}.sessions ON DELETE CASCADE,
  PRIMARY KEY (topic, queue)
);

CREATE TABLE ${schema}.store (key text PRIMARY KEY, value text NOT NULL, expires_at timestamptz NOT NULL);
CREATE INDEX store_expiry ON ${schema}.store (expires_at);

CREATE TABLE ${schema}.inbox (
  queue text,
  message_id text,
  expires_at timestamptz NOT NULL,
  PRIMARY KEY (queue, message_id)
);
CREATE INDEX inbox_expiry ON ${schema}.inbox (expires_at);
`;
}
