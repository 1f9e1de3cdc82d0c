import { KEY_TYPE } from './checks/fields.js';
import { parentOf } from './model.js';
import { entriesOf, fail, isSet, isSingle, textOf } from './parser/ast.js';
import type { Delivery, FieldNode, MessageNode, Value } from './parser/ast.js';
import type { Symbols } from './symbols.js';

const KINDS = new Map<string | undefined, Delivery['kind']>([
  ['TASK', 'task'],
  ['1', 'task'],
  ['BROADCAST', 'broadcast'],
  ['2', 'broadcast'],
  ['JOB', 'job'],
  ['3', 'job'],
]);

/** Reads `(protobunny.message)`, written whole or field by field. Call it once the options have been checked. */
export function readDelivery(message: MessageNode, symbols: Symbols): Delivery {
  const { file, fullName } = message;
  const values = new Map<string, Value>();
  for (const { parts, value, line } of message.options) {
    const [option, field] = parts;
    if (!option?.isExtension) continue;
    if (symbols.option(option.text, parentOf(fullName), { file, line }).fullName !== 'protobunny.message') continue;
    for (const entry of field ? [{ name: field, value }] : entriesOf(value)) {
      if (values.has(entry.name.text)) fail({ file, line }, `option ${entry.name.text} is set twice`);
      values.set(entry.name.text, entry.value);
    }
  }
  const kind = KINDS.get(textOf(values.get('kind')));
  for (const name of ['key', 'progress']) {
    const line = kind === 'job' ? undefined : values.get(name)?.line;
    if (line) fail({ file, line }, `only a job has a ${name}. Add kind: JOB, or remove the ${name}`);
  }
  const typeNamedBy = (option: string): MessageNode | undefined => {
    const reference = values.get(option);
    if (!reference) return undefined;
    const at = { file, line: reference.line };
    const type = symbols.type(textOf(reference)!, fullName, at);
    return type.kind === 'message' ? type : fail(at, `the ${option} ${type.fullName} is not a message`);
  };
  const key = values.get('key');
  return { kind, reply: typeNamedBy('reply'), progress: typeNamedBy('progress'), key: key && keyField(message, key) };
}

function keyField({ fields, file, fullName }: MessageNode, reference: Value): FieldNode {
  const [name, at] = [textOf(reference), { file, line: reference.line }];
  const field = fields.find((each) => each.name === name);
  if (!field) {
    const names = fields.map((each) => each.name).join(', ') || 'none';
    return fail(at, `the key ${JSON.stringify(name)} is not a field of ${fullName}. Its fields are: ${names}`);
  }
  if (!isSingle(field) || !KEY_TYPE.test(field.type)) {
    fail(at, `the key ${name} must be one string, integer or bool, outside any oneof. Name another field`);
  }
  if (isSet(field, 'debug_redact')) {
    fail(at, `the key ${name} has debug_redact, but a job's key is shown wherever jobs are listed. Name another field`);
  }
  return field;
}
