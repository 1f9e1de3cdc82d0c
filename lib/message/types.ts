import { classOf, isEncodable, RESULT } from './brands.js';
import type { Message, Result } from './message.js';
import type { FromJsonOptions } from './protojson/options.js';
import type { EncodableType } from './schema.js';

/** A generated message class. */
export interface MessageType<T extends Message = Message> extends EncodableType<T> {
  /** Reads a parsed ProtoJSON value. */
  fromJSON(json: unknown, options?: FromJsonOptions): NoInfer<T>;
}

/** A generated `index.ts`, imported with `import * as`: one proto package, or the root that holds them all. */
export interface MessagePackage {
  /** The proto package; empty for the root. */
  readonly $package: string;
}

/** Any message of a package, of its subpackages, or nested in one of those. */
export type MessageOf<P> = MessagePackage extends P
  ? Message
  : Exclude<MessagesIn<P, []>, { $typeName: `google.protobuf.${string}` | 'commons.JsonContent' | 'results.Result' }>;

/** The messages under a package or class. The depth keeps the compiler from recursing for ever. */
type MessagesIn<Scope, Depth extends unknown[]> = Depth['length'] extends 10
  ? Message
  : { [K in keyof Scope]: MessagesAt<Scope[K], [...Depth, unknown]> }[keyof Scope];

/** The messages of one export. */
type MessagesAt<Member, Depth extends unknown[]> =
  Member extends MessageType<infer T>
    ? T | MessagesIn<Member, Depth>
    : Member extends MessagePackage
      ? MessagesIn<Member, Depth>
      : never;

/** Whether the value is an instance of a generated message class. */
export const isMessage = isEncodable as (value: unknown) => value is Message;

/** The class of a message. */
export const typeOf = classOf as <T extends Message>(message: T) => MessageType<T>;

/** Whether the value is a generated message class. */
export function isMessageType(value: unknown): value is MessageType {
  return typeof value === 'function' && '$schema' in value && isMessage(value.prototype);
}

/** Whether the value is a generated package index, or the root index. */
export function isMessagePackage(value: unknown): value is MessagePackage {
  return typeof value === 'object' && value !== null && '$package' in value && typeof value.$package === 'string';
}

/** Whether the value is a `Result`. */
export function isResult(value: unknown): value is Result {
  return typeof value === 'object' && value !== null && RESULT in value;
}
