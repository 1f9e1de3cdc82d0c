import { UseInterceptors, type CallHandler, type ExecutionContext, type NestInterceptor } from '@nestjs/common';
import { tap, type Observable } from 'rxjs';
import type { Handler } from '../bus/consume/binding.js';
import { isError } from '../bus/consume/steps/call-handler.js';
import { isRecord } from '../bus/settings/rules.js';
import { isResult, Result, type JsonInput } from '../message/index.js';
import type { HandlerMethod } from './handler-metadata.js';

/*
 * Interceptors reshape what a handler returns, and a Result that has become a plain object would pass for a success.
 * This interceptor is the innermost, so it sees the handler's own value. An interceptor costs more than all the rest of
 * a message's way, so only a handler that has others gets it.
 */

const INTERCEPTORS_METADATA = '__interceptors__';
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

/** Where the method has the tap, its own Result or Error stands, whatever the interceptors made of it. */
export function keepingResult({ descriptor }: HandlerMethod, handler: Handler): Handler {
  const values = interceptorsOf(descriptor.value as object).find(isTap)?.[TAP];
  if (!values) return handler;
  return async (payload, context) => {
    const reshaped = await handler(payload, context);
    const own = values.get(context);
    if (isResult(reshaped) || isError(reshaped)) return reshaped;
    if (isResult(own)) return withSerializedValue(own, reshaped);
    return isError(own) ? own : reshaped;
  };
}

/** A serializer copies the Result field by field. Its copy of the value is sent, so that `@Exclude` still hides. */
function withSerializedValue(result: Result, copy: unknown): Result {
  const { source, returnCode, error } = result;
  if (!isRecord(copy) || copy.returnCode !== returnCode || !('returnValue' in copy)) return result;
  return new Result(source, { returnCode, error, returnValue: copy.returnValue as JsonInput });
}

function interceptorsOf(target: object): object[] {
  return (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as object[];
}

function isTap(interceptor: object): interceptor is ResultTap {
  return TAP in interceptor;
}
