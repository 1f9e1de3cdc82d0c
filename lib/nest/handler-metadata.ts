import type { Type } from '@nestjs/common';
import { MessagePattern, Payload, type MessageHandler } from '@nestjs/microservices';
import type { Interest } from '../bus/bus.js';
import { ProtobunnyContext } from '../bus/consume/context.js';
import { nameOf } from '../bus/consume/routes.js';
import { isMessageType, Message, Result } from '../message/index.js';
import { TRANSPORT_ID } from './tokens.js';

const DECLARATION = Symbol.for('nestjs-protobunny.declaration');
const PARAMETERS_METADATA = '__routeArguments__';
const PARAMETER_TYPES = 'design:paramtypes';

/** All that the stacked decorators of one method ask for. */
export interface Declaration {
  readonly interests: Interest[];
}

/** A method that has a declaration, on one of the classes that own or inherit it. */
export interface HandlerMethod {
  readonly owner: Type;
  readonly method: string;
  readonly descriptor: PropertyDescriptor;
  readonly declaration: Declaration;
}

/** Only records: a decorator runs at import, where an error could not be caught and would stop at the first mistake. */
export function declare(interest: Interest): MethodDecorator {
  return (target, key, descriptor) => {
    const method = descriptor.value as object;
    const declaration = declarationOf(method) ?? { interests: [] };
    declaration.interests.unshift(interest);
    Reflect.defineMetadata(DECLARATION, declaration, method);
    // One pattern for them all, since Nest registers the method once for each pattern.
    const pattern = declaration.interests.map(({ target: bound }) => nameOf(bound)).join(', ');
    // Not EventPattern, whose handlers Nest wraps in one more async function, for a chaining that we do not use.
    MessagePattern<string>(pattern, TRANSPORT_ID, { protobunny: declaration })(target, key, descriptor);
    defaultToPayload(target, key);
    hideFromValidationPipe(target, key);
  };
}

export function declarationOf(method: object): Declaration | undefined {
  return Reflect.getOwnMetadata(DECLARATION, method) as Declaration | undefined;
}

export function declarationOfHandler(extras: MessageHandler['extras']): Declaration | undefined {
  return extras?.protobunny as Declaration | undefined;
}

/** Once any parameter has a decorator, Nest passes nothing to those without. */
function defaultToPayload(target: object, key: string | symbol): void {
  const parameters = (Reflect.getMetadata(PARAMETERS_METADATA, target.constructor, key) ?? {}) as object;
  const indexes = Object.values(parameters).map((parameter: { index: number }) => parameter.index);
  if (indexes.length > 0 && !indexes.includes(0)) Payload()(target, key, 0);
}

/** ValidationPipe rebuilds a parameter of any class type, and with `whitelist` strips it bare. It leaves `Object` be. */
function hideFromValidationPipe(target: object, key: string | symbol): void {
  const types = Reflect.getOwnMetadata(PARAMETER_TYPES, target, key) as unknown[] | undefined;
  const isOurs = (type: unknown): boolean =>
    isMessageType(type) || type === Uint8Array || type === Message || type === Result || type === ProtobunnyContext;
  if (types)
    Reflect.defineMetadata(
      PARAMETER_TYPES,
      types.map((type) => (isOurs(type) ? Object : type)),
      target,
      key,
    );
}
