// Runs a statement in the app's own transaction, whichever library opened it. None of them is imported.
import { errorText } from '../../util/error-text.js';
import { BrokerFault, isBrokerFault } from '../../transport/broker-fault.js';

/** Values are base64, digits or lists of digits, which every library passes on unchanged. */
export type Run = (text: string, values: string[]) => Promise<Record<string, unknown>[]>;

interface Handle {
  $queryRawUnsafe?(text: string, ...values: string[]): unknown;
  executeQuery?(query: object): unknown;
  execute?(text: string): unknown;
  query?(text: string, values: string[]): unknown;
}

export function runnerOf(handle: unknown): Run {
  const call = callerOf(Object(handle) as Handle);
  return async (text, values) => {
    const answer = (await call(text, values)) as { rows?: unknown } | undefined;
    const rows = Array.isArray(answer) ? answer : answer?.rows;
    if (Array.isArray(rows)) return rows as Record<string, unknown>[];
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
  // pg, TypeORM, and the app's own.
  if (typeof handle.query === 'function') return (text, values) => handle.query!(text, values);
  // Drizzle and MikroORM, which take parameters only in forms of their own.
  if (typeof handle.execute === 'function') {
    const literal = (value: string): string => `'${value.replaceAll("'", "''")}'`;
    return (text, values) =>
      handle.execute!(text.replace(/\$(\d+)/g, (_, number: string) => literal(values[Number(number) - 1]!)));
  }
  throw new BrokerFault(
    'The transaction is of no kind that we know. Pass a pg client, a transaction of TypeORM, Prisma, Drizzle, Kysely ' +
      'or MikroORM, or { query(text, values) }.',
  );
}
