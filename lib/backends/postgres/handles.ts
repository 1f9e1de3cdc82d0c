// Runs a statement in the app's own transaction, whichever library opened it. None of them is imported.
import { errorText } from '../../util/error-text.js';
import { isPlainObject } from '../../util/is-record.js';
import { BrokerFault, isBrokerFault } from '../../transport/broker-fault.js';
import { literal } from './names.js';

/** Values are base64, digits or lists of digits, which every library passes on unchanged. */
export type Run = (text: string, values: string[]) => Promise<Record<string, unknown>[]>;

interface Handle {
  $queryRawUnsafe?(text: string, ...values: string[]): unknown;
  executeQuery?(query: object): unknown;
  execute?(text: string): unknown;
  query?(text: string, values: unknown): unknown;
  raw?(text: string, values: string[]): unknown;
  getQueryInterface?(): unknown;
  sequelize?: Handle;
}

const PARAMETER = /\$(\d+)/g;

export function runnerOf(handle: unknown): Run {
  const call = callerOf(Object(handle) as Handle);
  return async (text, values) => {
    const answer = (await call(text, values)) as { rows?: unknown } | undefined;
    const rows: unknown = Array.isArray(answer) ? answer : answer?.rows;
    // Sequelize answers with the rows and their metadata.
    if (Array.isArray(rows)) return (Array.isArray(rows[0]) ? rows[0] : rows) as Record<string, unknown>[];
    throw new BrokerFault("The transaction's query must resolve to the rows, or to { rows }.");
  };
}

/** False for a mock, and for a handle of another database, whose error names the function that it lacks. */
export async function isOfPostgres(handle: unknown): Promise<boolean> {
  try {
    const [row] = await runnerOf(handle)('SELECT pg_current_xact_id() IS NOT NULL AS answers', []);
    return row?.answers !== undefined;
  } catch (error) {
    if (isBrokerFault(error) || errorText(error).includes('pg_current_xact_id')) return false;
    throw error;
  }
}

function callerOf(handle: Handle): (text: string, values: string[]) => unknown {
  // Prisma.
  if (typeof handle.$queryRawUnsafe === 'function') return (text, values) => handle.$queryRawUnsafe!(text, ...values);
  // Kysely.
  if (typeof handle.executeQuery === 'function') {
    return (sql, parameters) =>
      handle.executeQuery!({
        sql,
        parameters,
        query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] },
        queryId: { queryId: 'protobunny' },
      });
  }
  // Sequelize: a transaction, or the instance, which may find one by itself.
  if (typeof handle.sequelize?.query === 'function') {
    return (text, bind) => handle.sequelize!.query!(text, { bind, transaction: handle });
  }
  if (typeof handle.getQueryInterface === 'function') return (text, bind) => handle.query!(text, { bind });
  if (typeof handle.query === 'function') {
    const withoutValues = (statement: string): unknown => handle.query!(statement, []);
    // The app's own wrapper may lead to a library that spells parameters otherwise, so it gets none.
    if (isPlainObject(handle)) return withLiterals(withoutValues);
    // pg and TypeORM.
    return (text, values) => handle.query!(text, values);
  }
  // Drizzle and MikroORM, which take parameters only in forms of their own.
  if (typeof handle.execute === 'function') return withLiterals((statement) => handle.execute!(statement));
  // Knex. Each of our statements has its parameters once, and in order.
  if (typeof handle.raw === 'function') return (text, values) => handle.raw!(text.replace(PARAMETER, '?'), values);
  throw new BrokerFault(
    'The transaction is of no kind that we know. Pass a pg client, a transaction of TypeORM, Prisma, Drizzle, Kysely, ' +
      'MikroORM, Knex or Sequelize, or { query(text, values) }.',
  );
}

/** Writes the values into the statement. Some libraries quote that in their errors, which must not show the message. */
function withLiterals(run: (statement: string) => unknown): (text: string, values: string[]) => Promise<unknown> {
  return async (text, values) => {
    const statement = text.replace(PARAMETER, (_, number: string) => literal(values[Number(number) - 1]!));
    try {
      return await run(statement);
    } catch (error) {
      const fields = Object(error) as Record<string, unknown>;
      for (const key of Object.getOwnPropertyNames(fields)) {
        const value = fields[key];
        if (typeof value === 'string') Reflect.set(fields, key, value.split(statement).join(text));
      }
      throw error;
    }
  };
}
