import { BrokerFault } from '../../transport/broker-fault.js';

/** The SQLSTATE codes that we act on. */
export const Code = {
  denied: '42501',
  noDatabase: '3D000',
  noSchema: '3F000',
  noTable: '42P01',
  readOnly: '25006',
  /** Raised by our own DDL. */
  wrongSchema: 'PB001',
} as const;

/** The error's code or, where `explain` has wrapped it, that of its cause. */
export function codeOf(error: unknown): string {
  const { code, cause } = error as { code?: unknown; cause?: { code?: unknown } };
  return [code, cause?.code].find((each) => typeof each === 'string') ?? '';
}

/** A deadlock, or a conflict where the database's default isolation is strict. */
export function isWorthRepeating(error: unknown): boolean {
  return ['40001', '40P01'].includes(codeOf(error));
}

/** The server is going or has become a standby, or the schema was dropped. A new connection may find it in order. */
export function endsConnection(error: unknown): boolean {
  const code = codeOf(error);
  const isFromServer = typeof (error as { severity?: unknown }).severity === 'string';
  return (
    !isFromServer ||
    /^(08|57P)/.test(code) ||
    [Code.readOnly, Code.noSchema, Code.noTable].some((each) => each === code)
  );
}

/** A commit that is cancelled while it waits for a standby, as by `statement_timeout`, succeeds with only this warning. */
export function isUnreplicated({ routine }: { routine?: string | undefined }): boolean {
  return routine === 'SyncRepWaitForLSN';
}

export function explain(error: Error): Error {
  const fault = (fix: string): Error =>
    new BrokerFault(`PostgreSQL refused: ${error.message}. ${fix}.`, { cause: error });
  const code = codeOf(error);
  if (code === Code.wrongSchema) return new BrokerFault(error.message, { cause: error });
  if (code === Code.denied)
    return fault(
      'Grant the role USAGE on the schema, SELECT, INSERT, UPDATE and DELETE on its tables, and EXECUTE on its routines',
    );
  if (code === Code.readOnly)
    return fault('Connect to the primary, with a role for which default_transaction_read_only is off');
  return error;
}
