import type { Handler } from '../../bus/worker/binding.js';
import { ProtobunnyError } from '../../message/index.js';
import type { Log } from '../../transport/connection.js';
import { readSafely } from '../../util/error-text.js';
import type { HandlerMethod } from '../handler-metadata.js';

const ENHANCER_METADATA = ['__guards__', '__interceptors__'];
const ENHANCER_FRAME = /^\s+at .*\.(canActivate|intercept|authenticate) /m;

const HINT =
  'A guard or interceptor probably expects an HTTP request, which a message does not have. ' +
  "Let it pass when context.getType() is 'rpc', or leave inheritAppConfig out of connectMicroservice.";

/** Names the likely cause when a guard or interceptor that was written for HTTP fails a message. */
export function hintingAtHttp(method: HandlerMethod, hasGlobals: boolean, handler: Handler, log: Log): Handler {
  const isEnhanced = (target: unknown): boolean =>
    ENHANCER_METADATA.some((key) => Reflect.hasMetadata(key, target as object));
  if (!hasGlobals && !isEnhanced(method.owner) && !isEnhanced(method.descriptor.value)) return handler;
  let hasWarned = false;
  const explain = (error: unknown): never => {
    const { name, message, stack = '' } = readSafely<Partial<Error>>(() => describe(error), {});
    if (!ENHANCER_FRAME.test(stack) || stack.includes(`${method.name} `)) throw error;
    if (name === 'TypeError') throw new ProtobunnyError(`${message}. ${HINT}`, { cause: error });
    // This may be a refusal that was meant, so the error stays as it is.
    if (!hasWarned && 'getStatus' in (error as Error)) {
      hasWarned = true;
      log.warn(`${method.name} was refused with an HTTP error (${message}). ${HINT}`);
    }
    throw error;
  };
  return (payload, context) => (handler(payload, context) as Promise<unknown>).catch(explain);
}

function describe(error: unknown): Partial<Error> {
  const { name, message, stack } = error as Error;
  return { name, message, stack: String(stack) };
}
