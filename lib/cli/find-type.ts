import { shortName } from '../message/schema.js';
import { closest } from '../util/text.js';
import { ProtobunnyError, type MessageType } from '../message/index.js';
import type { Workspace } from './workspace.js';

/** The type with this full name or topic, or the only one whose name ends in it. */
export function findType({ bus, messages }: Workspace, name: string): MessageType {
  const infos = bus.topics.inPackage(messages);
  const exact = infos.find(({ type }) => type.typeName === name) ?? infos.find(({ topic }) => topic === name);
  if (exact) return exact.type;

  const types = infos.map(({ type }) => type);
  const endingIn = (end: string): MessageType[] => types.filter(({ typeName }) => `.${typeName}`.endsWith(`.${end}`));
  const spell = (some: MessageType[]): string => some.map(({ typeName }) => typeName).join(' or ');
  const matches = endingIn(name);
  if (matches.length === 1) return matches[0]!;
  if (matches.length > 1) throw new ProtobunnyError(`"${name}" is ambiguous. Write ${spell(matches)}.`);

  const names = types.map(({ typeName }) => typeName);
  const guess = closest(name, names) ?? closest(shortName(name), names.map(shortName));
  const fix = guess ? `Did you mean ${spell(endingIn(guess))}?` : 'Check the name, or pass -I <dir>.';
  throw new ProtobunnyError(`The .proto files have no message type "${name}". ${fix}`);
}
