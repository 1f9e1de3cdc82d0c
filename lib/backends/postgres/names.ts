// The names and the pieces of SQL that several files share.
export const DEFAULT_SCHEMA = 'protobunny';
/** A schema is ours if it has this function. Its tables have names that an app's own may have too. */
export const OUR_MARK = 'end_session';

/** The `owner` of a message that no session holds. */
export const Owner = { waiting: 0, delayed: -1 } as const;
/** Starts the name of a listener's queue, which no topic can. */
export const LISTENER = '~';
/** The `topic` of a route that has a pattern. */
export const ANY_TOPIC = '#';
/** Shards often share a database's name. Every role may read the start time, on every hosted service. */
export const DATABASE_IDENTITY = `current_database() || ' on the server that started at ' || to_char(pg_postmaster_start_time() AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US')`;
/** The same as a number, which costs less to work out. */
export const DATABASE_FINGERPRINT = `hashnameextended(current_database(), (date_part('epoch', pg_postmaster_start_time()) * 1e6)::bigint)`;
/** The age of a row of `messages`, in milliseconds. */
export const AGE = 'extract(epoch FROM clock_timestamp() - stored_at) * 1000';
/** The roles as which Supabase's Data API acts for anyone. */
export const IS_PUBLIC_ROLE = `rolname IN ('anon', 'authenticated')`;
/** Whether a row of `pg_policy` lets its roles do anything with every row. */
export const ALLOWS_ALL = `polcmd = '*' AND polpermissive AND pg_get_expr(polqual, polrelid) = 'true'`;
/** For a table whose rows come and go quickly. */
export const VACUUMED_EARLY = 'WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 0)';

export function quote(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Decodes an argument that came as base64. */
export function textIn(argument: string): string {
  return `convert_from(decode(${argument}, 'base64'), 'UTF8')`;
}
