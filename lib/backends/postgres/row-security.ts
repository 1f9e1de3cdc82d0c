import { BrokerFault } from '../../transport/broker-fault.js';
import { ALLOWS_ALL, IS_PUBLIC_ROLE, quote } from './names.js';
import type { Socket } from './socket.js';
import { TABLES } from './tables-sql.js';

/** Row-level security hides rows without an error, so a group whose route it hid would miss its broadcasts. */
const HIDES_ROWS = `row_security_active(c.oid) AND NOT EXISTS (
  SELECT FROM pg_policy, unnest(polroles) AS role
  WHERE polrelid = c.oid AND ${ALLOWS_ALL}
    AND (role = 0 OR pg_has_role(role, 'USAGE')))`;

/** On Supabase, a new table in the schema `public` may be granted to the roles of the Data API. */
const IS_EXPOSED = `NOT relrowsecurity AND EXISTS (
  SELECT FROM pg_roles r WHERE ${IS_PUBLIC_ROLE} AND rolname <> current_user
    AND has_schema_privilege(r.oid, relnamespace, 'USAGE') AND has_table_privilege(r.oid, c.oid, 'SELECT, INSERT, UPDATE, DELETE'))`;

/** Refuses tables of which this role cannot see every row, and those that the public can reach. */
export async function checkRowSecurity(socket: Socket, schema: string): Promise<void> {
  const namesWhere = (condition: string): string =>
    `string_agg($3 || '.' || relname, ', ' ORDER BY relname) FILTER (WHERE ${condition})`;
  const [row] = await socket.query(
    `SELECT ${namesWhere(HIDES_ROWS)}, ${namesWhere(IS_EXPOSED)}
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = ANY ($2)`,
    [schema, TABLES, quote(schema)],
  );
  const [hiding, exposed] = row!;
  if (hiding) {
    throw new BrokerFault(
      `Row-level security hides rows of ${hiding} from this role. Connect as their owner, or give the role a policy with USING (true) on each.`,
    );
  }
  if (exposed) {
    throw new BrokerFault(
      "The role anon or authenticated, which Supabase's Data API gives to anyone, has rights on our tables. " +
        `Run REVOKE ALL ON ${exposed} FROM anon, authenticated.`,
    );
  }
}
