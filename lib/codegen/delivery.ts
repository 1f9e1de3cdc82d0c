import { parentOf } from './model.js';
import { fail, textOf, type MessageNode, type Value } from './parser/ast.js';
import type { Symbols } from './symbols.js';

const KINDS = new Map<string | undefined, 'task' | 'broadcast'>([
  ['TASK', 'task'],
  ['1', 'task'],
  ['BROADCAST', 'broadcast'],
  ['2', 'broadcast'],
]);

/** Reads `(protobunny.message)`, written whole or field by field. Call it once the options have been checked. */
export function readDelivery(message: MessageNode, symbols: Symbols): MessageNode['delivery'] {
  const { file, fullName } = message;
  const values = new Map<string, Value>();
  for (const { parts, value, line } of message.options) {
    const [option, field] = parts;
    if (!option?.isExtension) continue;
    if (symbols.option(option.text, parentOf(fullName), { file, line }).fullName !== 'protobunny.message') continue;
    for (const entry of field ? [{ name: field, value }] : value.kind === 'message' ? value.entries : []) {
      if (values.has(entry.name.text)) fail({ file, line }, `option ${entry.name.text} is set twice`);
      values.set(entry.name.text, entry.value);
    }
  }
  const kind = KINDS.get(textOf(values.get('kind')));
  const reference = values.get('reply');
  if (!reference) return { kind };
  const at = { file, line: reference.line };
  const reply = symbols.type(textOf(reference)!, fullName, at);
  return reply.kind === 'message' ? { kind, reply } : fail(at, `the reply ${reply.fullName} is not a message`);
}
