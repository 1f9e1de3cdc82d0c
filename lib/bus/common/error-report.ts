import { inspect } from 'node:util';
import { escapeControls } from '../../message/index.js';
import { hideCredentials } from '../../util/credentials.js';
import { errorText, readSafely } from '../../util/error-text.js';
import { clipBytes } from '../../util/text.js';

const MAX_CAUSES = 5;
const MAX_LINE_BYTES = 2_000;
const MIN_TRACE_SHARE = 200;
const DETAILS = {
  depth: 4,
  breakLength: Infinity,
  compact: true,
  maxStringLength: MAX_LINE_BYTES,
  maxArrayLength: 50,
} as const;

interface NestException {
  getResponse?(): unknown;
  getError?(): unknown;
}

/** One line for the log: the error's text, what a Nest exception carries, and each cause. Never throws. */
export function errorSummary(error: unknown): string {
  return withCauses(error)
    .map((each) => clipBytes(headline(each), MAX_LINE_BYTES))
    .join(', caused by: ');
}

/** The stack of an error and of each cause. Each gets its share of `maxBytes`, so none is cut off by another. */
export function errorTrace(error: unknown, maxBytes = 16_000): string {
  const chain = withCauses(error).slice(0, Math.max(1, Math.floor(maxBytes / MIN_TRACE_SHARE)));
  const share = Math.floor(maxBytes / chain.length) - '…\n'.length * 3;
  return chain.map((each, index) => clipBytes((index > 0 ? 'Caused by: ' : '') + traceOf(each), share)).join('\n');
}

function withCauses(error: unknown): unknown[] {
  const chain = [error];
  for (let index = 0; index < chain.length; index++) {
    for (const cause of readSafely(() => causesOf(chain[index]), [])) {
      if (cause !== undefined && chain.length <= MAX_CAUSES && !chain.includes(cause)) chain.push(cause);
    }
  }
  return chain;
}

function causesOf(error: unknown): unknown[] {
  const { cause, errors } = Object(error) as { cause?: unknown; errors?: unknown };
  const carried = (Object(error) as NestException).getError?.();
  const siblings: unknown[] = Array.isArray(errors) ? errors.slice(0, MAX_CAUSES) : [];
  return [cause, framesOf(carried).length > 0 ? carried : undefined, ...siblings];
}

function headline(error: unknown): string {
  const text = errorText(error);
  const details = readSafely(() => detailsOf(error), undefined);
  return details === undefined || details === text ? text : `${text} ${details}`;
}

/** Other properties of an Error stay out: those of an HTTP client's hold the request, with its credentials. */
function detailsOf(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null) return undefined;
  const exception = error as NestException;
  const data = exception.getResponse?.() ?? exception.getError?.() ?? error;
  if (typeof data !== 'object' || 'stack' in data) return undefined;
  const saysNoMore =
    Object.keys(data).length === 1 &&
    typeof (data as { message?: unknown }).message === 'string' &&
    errorText(data) === errorText(error);
  return saysNoMore ? undefined : hideCredentials(inspect(data, DETAILS));
}

function traceOf(error: unknown): string {
  const name = readSafely(() => (error as Error).name as unknown, undefined);
  const title = clipBytes(typeof name === 'string' ? `${name}: ${headline(error)}` : headline(error), MAX_LINE_BYTES);
  return [title, ...framesOf(error)].map(escapeControls).join('\n');
}

function framesOf(error: unknown): string[] {
  const stack = readSafely(() => (error as Error).stack as unknown, undefined);
  return typeof stack === 'string' ? (hideCredentials(stack).match(/^ {4}at .*/gm) ?? []) : [];
}
