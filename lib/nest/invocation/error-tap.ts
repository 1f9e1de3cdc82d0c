import { AsyncLocalStorage } from 'node:async_hooks';
import { Catch, UseFilters, type Type } from '@nestjs/common';
import { type MessageHandler } from '@nestjs/microservices';
import { isObservable, lastValueFrom, throwError, type Observable } from 'rxjs';
import { RequeueMessage } from '../../errors.js';
import { lastValue, unwrapRpcException } from './last-value.js';

/*
 * Nest replaces a handler's error with "Internal server error" before a transport sees it. This filter gets the
 * original. It relies on two things that Nest does not document: the method's last filter is asked first, and is
 * asked through `instanceof`.
 *
 * Where a handler has no other filter, the tap catches the error and passes it on. Where it has, the tap only notes
 * the error and lets them run. That needs an AsyncLocalStorage, which slows every promise on Node 20 and 22, so apps
 * without filters never switch it on.
 */

const FILTERS_METADATA = '__exceptionFilters__';
const MASK = 'Internal server error';
const NO_VALUE = Symbol('no value');

interface Sighting {
  seen: boolean;
  error: unknown;
}

const sightings = new AsyncLocalStorage<Sighting | undefined>();

class Tapped {
  static [Symbol.hasInstance](error: unknown): boolean {
    const sighting = sightings.getStore();
    if (!sighting) return true;
    sighting.seen = true;
    sighting.error = error;
    // Not a failure, so no filter gets to log or swallow it.
    return error instanceof RequeueMessage;
  }
}

@Catch(Tapped)
class ErrorTap {
  catch(error: unknown): Observable<never> {
    return throwError(() => error);
  }
}

/** Call it once all decorators have run. Returns whether the method or its class has filters of its own. */
export function installErrorTap(controller: Type, method: string, descriptor: PropertyDescriptor): boolean {
  const filtersOf = (target: object): unknown[] => (Reflect.getMetadata(FILTERS_METADATA, target) ?? []) as unknown[];
  const filters = filtersOf(descriptor.value as object);
  const isTap = (filter: unknown): boolean => filter instanceof ErrorTap;
  if (!filters.some(isTap)) UseFilters(new ErrorTap())(controller.prototype as object, method, descriptor);
  return !filters.every(isTap) || filtersOf(controller).length > 0;
}

/** Resolves to the handler's last value, or rejects with its own error. */
export function invoke(handler: MessageHandler, filtered: boolean, data: unknown, context: unknown): Promise<unknown> {
  if (filtered) return invokeFiltered(handler, data, context);
  // A filtered handler's store can outlive it, in a timer or a socket that leads here.
  if (sightings.getStore()) return sightings.run(undefined, invoke, handler, false, data, context);
  return handler(data, context).then(lastValue);
}

async function invokeFiltered(handler: MessageHandler, data: unknown, context: unknown): Promise<unknown> {
  const sighting: Sighting = { seen: false, error: undefined };
  let value: unknown;
  try {
    value = await sightings.run(sighting, async () => {
      const outcome: unknown = await handler(data, context);
      return isObservable(outcome) ? lastValueFrom(outcome, { defaultValue: NO_VALUE }) : outcome;
    });
  } catch (thrown) {
    // A TypeError is what an HTTP filter makes of a message, when it looks for a response to write to.
    const hidesOriginal = thrown instanceof TypeError || (thrown as Partial<Error> | undefined)?.message === MASK;
    return unwrapRpcException(sighting.seen && hidesOriginal ? sighting.error : thrown);
  }
  // An async filter that only logs resolves to nothing, and must not turn a failed task into a finished one.
  if (sighting.seen && value === undefined) return unwrapRpcException(sighting.error);
  return value === NO_VALUE ? undefined : value;
}
