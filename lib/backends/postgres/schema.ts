// The statement that creates or upgrades the schema.
import { Code } from './faults.js';
import { jobTables } from './jobs/sql/tables.js';
import { accessToJobTables } from './jobs/sql/upgrade.js';
import { OUR_MARK, quote } from './names.js';
import { routines } from './routines-sql.js';
import { TABLES, tables } from './tables-sql.js';

/** A release refuses a schema of a higher version, so it rises only with a change that older releases cannot work beside. */
export const SCHEMA_VERSION = 1;
/** Rises with each release that changes the DDL. Within a version, all that older revisions call stays as they call it. */
export const SCHEMA_REVISION = 3;

/** A condition that every role may ask, also of a schema that does not exist. */
export function hasFunction(schema: string, name: string): string {
  return `EXISTS (SELECT FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = '${schema}' AND proname = '${name}')`;
}

/**
 * Creates the schema, or brings it up to date. It is one statement, so a client that goes silent keeps no lock. An
 * upgrade locks none of the tables, so it waits for no transaction and stops no worker.
 */
export function ddlOf(name: string): string {
  const schema = quote(name);
  const refuse = `RAISE USING ERRCODE = '${Code.wrongSchema}', MESSAGE =`;
  return `DO $ddl$
DECLARE clash text; old_routines oid[]; granting text;
BEGIN
PERFORM pg_advisory_xact_lock(hashtextextended('protobunny migration of ${name}', 0));
-- Even IF NOT EXISTS takes the right to create schemas.
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${name}') THEN
  CREATE SCHEMA IF NOT EXISTS ${schema};
END IF;

IF ${hasFunction(name, OUR_MARK)} THEN
  IF (SELECT max(version) FROM ${schema}.version) > ${SCHEMA_VERSION} THEN
    ${refuse} 'The schema ${name} is of a newer release. Upgrade nestjs-protobunny.';
  END IF;
  IF ${hasFunction(name, 'revision')} THEN
    IF ${schema}.revision() >= ${SCHEMA_REVISION} THEN RETURN; END IF;
  END IF;
ELSE
  SELECT string_agg(relname, ', ') INTO clash FROM pg_class
  WHERE relnamespace = '${schema}'::regnamespace AND relname IN ('${TABLES.join("', '")}');
  IF clash IS NOT NULL THEN
    ${refuse} 'The schema ${name} has tables of its own that are named like ours: ' || clash
      || '. Set postgres.schema to one that only this library uses.';
  END IF;

${tables(schema)}
INSERT INTO ${schema}.version VALUES (${SCHEMA_VERSION});
END IF;

IF to_regclass('${schema}.pb_jobs') IS NULL THEN
${jobTables(schema)}
  IF ${hasFunction(name, OUR_MARK)} THEN
    FOR granting IN ${accessToJobTables(schema)}
    LOOP
      EXECUTE granting;
    END LOOP;
  END IF;
END IF;

old_routines := ARRAY (SELECT oid FROM pg_proc WHERE pronamespace = '${schema}'::regnamespace);
${routines(schema)}
CREATE OR REPLACE FUNCTION ${schema}.revision() RETURNS int LANGUAGE sql AS 'SELECT ${SCHEMA_REVISION}';

-- Old routines may now call new ones. So the roles that were granted the old get the new, and running apps work on.
FOR granting IN
  SELECT format('GRANT EXECUTE ON ROUTINE %s TO %s', added.oid::regprocedure, grantee::regrole)
  FROM pg_proc added, pg_proc mark, aclexplode(mark.proacl)
  WHERE added.pronamespace = '${schema}'::regnamespace AND added.oid <> ALL (old_routines)
    AND mark.oid = '${schema}.${OUR_MARK}(bigint)'::regprocedure AND grantee <> 0
LOOP
  EXECUTE granting;
END LOOP;
END $ddl$;
`;
}
