import type { Type } from '@nestjs/common';
import { Ctx, Payload } from '@nestjs/microservices';
import { ProtobunnyBatch } from '../../features/batch/batch.js';
import { ProtobunnyContext } from '../../message/context.js';
import { isMessageType, Message, Result } from '../../message/index.js';

const PARAMETERS_METADATA = '__routeArguments__';
const PARAMETER_TYPES = 'design:paramtypes';
/** What a compiler records for a parameter whose type it cannot name, as after `import type`. */
const UNNAMED_TYPES: readonly unknown[] = [undefined, Object, Function];

interface DecoratedParameter {
  readonly index: number;
  readonly pipes?: readonly unknown[];
}

/** Gives a handler's undecorated parameters the payload and the context. Nest would leave all but the first empty. */
export function fillHandlerParameters(prototype: object, key: string | symbol): void {
  const types = typesOf(prototype, key);
  const isFree = (index: number): boolean =>
    !decoratedParameters(prototype.constructor as Type, key).some((parameter) => parameter.index === index);
  const context = types.findIndex(isContextType);
  if (context >= 0 && isFree(context)) Ctx()(prototype, key, context);
  // Once any parameter has a decorator, Nest passes nothing to those without.
  const payload = isFree(0) ? 0 : types.findIndex((type, index) => isPayloadType(type) && isFree(index));
  const hasDecorators = decoratedParameters(prototype.constructor as Type, key).length > 0;
  if (hasDecorators && payload >= 0) Payload()(prototype, key, payload);
  hideFromValidationPipe(prototype, key, (type) => isPayloadType(type) || isContextType(type));
}

/** Whether the second parameter may be meant for the context. It may as well be an optional one of the app's own. */
export function hasUnclearParameter(prototype: object, key: string | symbol, method: { length: number }): boolean {
  const isDecorated = decoratedParameters(prototype.constructor as Type, key).some(({ index }) => index === 1);
  return method.length > 1 && !isDecorated && UNNAMED_TYPES.includes(typesOf(prototype, key)[1]);
}

export function decoratedParameters(owner: Type, key: string | symbol): DecoratedParameter[] {
  return Object.values((Reflect.getMetadata(PARAMETERS_METADATA, owner, key) ?? {}) as object) as DecoratedParameter[];
}

/** ValidationPipe rebuilds a parameter of any class type, and with `whitelist` strips it bare. It leaves `Object` be. */
export function hideFromValidationPipe(
  prototype: object,
  key: string | symbol,
  isHidden: (type: unknown, index: number) => boolean,
): void {
  const types = Reflect.getMetadata(PARAMETER_TYPES, prototype, key) as unknown[] | undefined;
  if (!types?.some(isHidden)) return;
  const shown = types.map((type, index) => (isHidden(type, index) ? Object : type));
  Reflect.defineMetadata(PARAMETER_TYPES, shown, prototype, key);
}

function typesOf(prototype: object, key: string | symbol): unknown[] {
  return (Reflect.getOwnMetadata(PARAMETER_TYPES, prototype, key) ?? []) as unknown[];
}

function isContextType(type: unknown): boolean {
  return type === ProtobunnyContext || type === ProtobunnyBatch;
}

function isPayloadType(type: unknown): boolean {
  return isMessageType(type) || type === Uint8Array || type === Message || type === Result;
}
