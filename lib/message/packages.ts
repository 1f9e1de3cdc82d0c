import { isMessagePackage, isMessageType, type MessagePackage, type MessageType } from './types.js';

const BUILT_IN = /^(google\.protobuf\..*|commons\.JsonContent|results\.Result)$/;

/** The proto name of a package; empty for the root. */
export function packageNameOf(pkg: MessagePackage): string {
  return pkg.$package;
}

/** Every message class in a package, its subpackages and its messages, except protobuf's and this library's own. */
export function typesIn(pkg: MessagePackage): MessageType[] {
  const found = new Set<MessageType>();
  const visit = (scope: object): void => {
    for (const member of Object.values(scope) as unknown[]) {
      if (isMessageType(member)) {
        if (!BUILT_IN.test(member.typeName)) found.add(member);
        visit(member);
      } else if (isMessagePackage(member) && member.$package !== (scope as Partial<MessagePackage>).$package) {
        // The comparison skips the `default` that CommonJS interop adds, which is the same package again.
        visit(member);
      }
    }
  };
  visit(pkg);
  return [...found];
}
