import { ok, problem, unchecked, usage, warning, type Finding } from '../../transport/findings.js';
import type { Unlogged } from './durability.js';
import type { Sockets } from './sockets.js';

const LONG_TRANSACTION_MINUTES = 10;

export async function examinePostgres(
  { slow, schema }: Sockets,
  isPooled: boolean,
  unlogged: Unlogged | undefined,
): Promise<Finding[]> {
  const [row] = await slow.query(
    `SELECT current_setting('server_version'), current_setting('fsync'), current_setting('synchronous_commit'),
       current_setting('autovacuum'), current_setting('synchronous_standby_names'), current_setting('max_connections'),
       (SELECT sum(numbackends) FROM pg_stat_database), (SELECT count(*) FROM pg_stat_replication),
       (SELECT extract(epoch FROM now() - min(xact_start)) / 60 FROM pg_stat_activity
        WHERE datname = current_database() AND backend_type = 'client backend'),
       pg_has_role('pg_read_all_stats', 'USAGE'),
       (SELECT string_agg(DISTINCT relname, ', ') FROM pg_class, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) AS privilege
        WHERE relnamespace = $1::regnamespace AND relkind = 'r' AND relname <> 'version' AND NOT has_table_privilege(oid, privilege))`,
    [schema],
  );
  const [version, fsync, commit, autovacuum, standbyNames, allowed, connections, replicas, oldest, seesAll, denied] =
    row!;
  const inUse = `${connections} of ${allowed} connections are in use.`;
  return [
    ok('version', `PostgreSQL ${version}${isPooled ? ', behind a pooler, so workers poll' : ''}.`),
    persistence(fsync === 'on', unlogged),
    replication(Number(replicas), standbyNames !== '' && commit !== 'local'),
    usage(Number(connections), Number(allowed), inUse, 'Raise max_connections, or use a pooler.'),
    vacuum(autovacuum === 'on', Number(oldest), seesAll === 't'),
    denied
      ? problem(
          'permissions',
          `The role lacks rights on ${denied}.`,
          'Grant it SELECT, INSERT, UPDATE and DELETE on all tables of the schema.',
        )
      : ok('permissions', 'The role may read and write every table.'),
  ];
}

function persistence(isSynced: boolean, unlogged: Unlogged | undefined): Finding {
  if (unlogged) return problem('persistence', unlogged.loss, unlogged.fix);
  if (isSynced) return ok('persistence', 'A confirmed task survives a crash.');
  return problem('persistence', 'fsync is off, so a power cut can corrupt the database.', 'Turn it on.');
}

function replication(count: number, isSynchronous: boolean): Finding {
  if (count === 0)
    return warning(
      'replicas',
      'No standby streams from this server.',
      'Add a synchronous one, unless your host replicates the storage.',
    );
  if (isSynchronous) return ok('replicas', `${count} connected, and commits wait for a standby.`);
  return warning(
    'replicas',
    'Replication is asynchronous, so a failover can lose the latest tasks.',
    'Set synchronous_standby_names.',
  );
}

function vacuum(isOn: boolean, oldestMinutes: number, seesAll: boolean): Finding {
  if (!isOn) return warning('vacuum', 'autovacuum is off, so the tables can grow for ever.', 'Turn it on.');
  if (oldestMinutes > LONG_TRANSACTION_MINUTES) {
    const text = `A transaction has been open for ${Math.round(oldestMinutes)} minutes, so the tables grow.`;
    return warning('vacuum', text, 'End it, and set idle_in_transaction_session_timeout.');
  }
  if (seesAll) return ok('vacuum', 'No long transaction keeps the tables from shrinking.');
  return unchecked(
    'vacuum',
    "The role cannot see other roles' transactions.",
    'Look in pg_stat_activity for one that stays open.',
  );
}
