import { ALLOWS_ALL, IS_PUBLIC_ROLE } from '../../names.js';
import { JOB_TABLES } from './tables.js';

/**
 * A query for the statements that open the new tables of an older schema to the roles that use `messages`, and to no others.
 * The app's role was granted its rights once, on the tables of that time.
 */
export function accessToJobTables(schema: string): string {
  return `SELECT format(statement, '${schema}.' || added) FROM unnest('{${JOB_TABLES.join(',')}}'::text[]) AS added, pg_class old, LATERAL (
    SELECT 'REVOKE ALL ON %s FROM ' || rolname FROM pg_roles WHERE ${IS_PUBLIC_ROLE} AND rolname <> current_user
    UNION ALL
    SELECT format('GRANT %s ON %%s TO %s', privilege_type, replace(coalesce(quote_ident(rolname), 'PUBLIC'), '%', '%%'))
    FROM aclexplode(coalesce(relacl, acldefault('r', relowner))) LEFT JOIN pg_roles ON pg_roles.oid = grantee
    WHERE (${IS_PUBLIC_ROLE}) IS NOT TRUE
    UNION ALL
    SELECT 'ALTER TABLE %s ENABLE ROW LEVEL SECURITY' WHERE relrowsecurity
    UNION ALL
    SELECT format('CREATE POLICY app ON %%s TO %s USING (true)', replace(string_agg(DISTINCT coalesce(quote_ident(rolname), 'PUBLIC'), ', '), '%', '%%'))
    FROM (
      SELECT relowner
      UNION SELECT unnest(polroles) FROM pg_policy WHERE polrelid = old.oid AND ${ALLOWS_ALL}
    ) AS allowed (role) LEFT JOIN pg_roles ON pg_roles.oid = role HAVING relrowsecurity
  ) AS statements (statement) WHERE old.oid = '${schema}.messages'::regclass`;
}
