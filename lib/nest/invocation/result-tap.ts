import { UseInterceptors, type CallHandler, type ExecutionContext, type NestInterceptor } from '@nestjs/common';
import { tap, type Observable } from 'rxjs';
import type { Handler } from '../../bus/worker/binding.js';
import { isError } from '../../bus/worker/steps/call-handler.js';
import { isMessage, isResult, Result, typeOf, type JsonInput } from '../../message/index.js';
import { isPlainObject, isRecord } from '../../util/is-record.js';
import type { HandlerMethod } from '../decorators/handler-metadata.js';

/*
 * Interceptors reshape what a handler returns, and a Result that has become a plain object would pass for a success.
 * This interceptor is the innermost, so it sees the handler's own value. Interceptors are slow in Nest, so only a
 * handler that already has one gets it.
 */

const INTERCEPTORS_METADATA = '__interceptors__';
/** How deep other interceptors may wrap the serializer's copy. */
const MAX_WRAPPERS = 4;
const TAP = Symbol.for('nestjs-protobunny.result-tap');

/** The handler's own value, by the context of its run. */
const ownValues = new WeakMap<object, unknown>();

class ResultTap implements NestInterceptor {
  readonly [TAP] = ownValues;

  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    const context: unknown = execution.switchToRpc().getContext();
    // The method may also be an HTTP route, or a handler of another transport.
    if (!isRecord(context)) return next.handle();
    return next
      .handle()
      .pipe(tap({ next: (value) => void ownValues.set(context, value), error: () => void ownValues.delete(context) }));
  }
}

/** Call it before Nest builds the handler, and as late as that allows: `main.ts` may still add global interceptors. */
export function installResultTap({ owner, method, descriptor }: HandlerMethod, hasGlobalInterceptors: boolean): void {
  const own = interceptorsOf(descriptor.value as object);
  if (own.some(isTap) || !(hasGlobalInterceptors || own.length > 0 || interceptorsOf(owner).length > 0)) return;
  UseInterceptors(new ResultTap())(owner.prototype as object, method, descriptor);
}

/** Where the method has the tap, its own Result, Error or typed reply stands, whatever the interceptors made of it. */
export function keepingResult({ descriptor }: HandlerMethod, handler: Handler): Handler {
  const values = interceptorsOf(descriptor.value as object).find(isTap)?.[TAP];
  if (!values) return handler;
  return async (payload, context) => {
    const reshaped = await handler(payload, context);
    const own = values.get(context);
    if (!values.has(context)) return reshaped;
    if (!Array.isArray(payload) || !Array.isArray(own) || isError(reshaped)) return restore(payload, own, reshaped);
    // A batch answers with a list. Where that list is no longer to be found, its plain values are left out.
    const list: unknown[] = Array.isArray(reshaped) && reshaped.length === own.length ? reshaped : [];
    return own.map((value: unknown, index) => restore(payload[index], value, list[index]));
  };
}

function restore(payload: unknown, own: unknown, reshaped: unknown): unknown {
  if (isResult(reshaped) || isError(reshaped)) return reshaped;
  if (isResult(own)) return withSerializedValue(own, reshaped);
  return isError(own) || (!isMessage(reshaped) && expectsReply(payload)) ? own : reshaped;
}

function expectsReply(payload: unknown): boolean {
  return isMessage(payload) && typeOf(payload).$schema.reply !== undefined;
}

/** A serializer copies the Result field by field. Its copy of the value is sent, so that `@Exclude` still hides. */
function withSerializedValue(result: Result, reshaped: unknown): Result {
  const { source, returnCode, error, returnValue: own } = result;
  const copy = findCopy(reshaped, result, MAX_WRAPPERS);
  // With no copy to be found, an instance of a class may have lost fields on the way, which must not come back.
  const returnValue = copy ? copy.returnValue : hasInstance(own, new Set()) ? reshaped : own;
  return new Result(source, { returnCode, error, returnValue: returnValue as JsonInput });
}

function findCopy(value: unknown, result: Result, depth: number): Record<string, unknown> | undefined {
  if (typeof value !== 'object' || value === null || depth < 0) return undefined;
  if (isRecord(value) && value.returnCode === result.returnCode && 'source' in value) return value;
  for (const inner of Object.values(value)) {
    const copy = findCopy(inner, result, depth - 1);
    if (copy) return copy;
  }
  return undefined;
}

function hasInstance(value: unknown, seen: Set<unknown>): boolean {
  if (typeof value !== 'object' || value === null || seen.has(value)) return false;
  seen.add(value);
  return (
    !(Array.isArray(value) || isPlainObject(value)) || Object.values(value).some((inner) => hasInstance(inner, seen))
  );
}

function interceptorsOf(target: object): object[] {
  return (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as object[];
}

function isTap(interceptor: object): interceptor is ResultTap {
  return TAP in interceptor;
}
