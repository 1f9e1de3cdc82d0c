import type { Handler } from '../../bus/worker/binding.js';
import type { Log } from '../../transport/connection.js';
import { errorText, readSafely } from '../../util/error-text.js';
import type { HandlerMethod } from '../decorators/handler-metadata.js';

const ENHANCER_METADATA = ['__guards__', '__interceptors__'];

const HINT =
  'If a guard or interceptor threw this, it probably expects an HTTP request, which a message does not have. ' +
  "Let it pass when context.getType() is 'rpc', or leave inheritAppConfig out of connectMicroservice.";

/** Warns once when a handler with guards or interceptors fails as it would if one of them were written for HTTP. */
export function hintingAtHttp(method: HandlerMethod, hasGlobals: boolean, handler: Handler, log: Log): Handler {
  const isEnhanced = (target: unknown): boolean =>
    ENHANCER_METADATA.some((key) => Reflect.hasMetadata(key, target as object));
  if (!hasGlobals && !isEnhanced(method.owner) && !isEnhanced(method.descriptor.value)) return handler;
  let hasWarned = false;
  const explain = (error: unknown): never => {
    if (!hasWarned && readSafely(() => isTypeErrorOrHttpException(error as Error), false)) {
      hasWarned = true;
      log.warn(`${method.name} failed (${errorText(error)}). ${HINT}`);
    }
    throw error;
  };
  return (payload, context) => (handler(payload, context) as Promise<unknown>).catch(explain);
}

function isTypeErrorOrHttpException(error: Error): boolean {
  return error.name === 'TypeError' || 'getStatus' in error;
}
