// Turns the options of buf/validate, as written, into ProtoJSON with the declared names.
import type { JsonObject, JsonValue } from '../../message/index.js';
import { TEXT_FORMS } from '../../message/protojson/text-forms.js';
import type { PredefinedRule } from '../../message/schema.js';
import { errorText } from '../../util/error-text.js';
import { parentOf } from '../model.js';
import { entriesOf, fail, integerOf, textOf } from '../parser/ast.js';
import type { Declaration, Entry, FieldNode, MessageNode, NamePart, Rules, Value } from '../parser/ast.js';
import type { Symbols } from '../symbols.js';

/** The rules of a message, a field or a oneof. Call it once the options have been checked. */
export function readRules(node: Declaration, symbols: Symbols): Rules | undefined {
  return new RuleReader(node, symbols).read(`buf.validate.${node.kind}`);
}

class RuleReader {
  private readonly predefined: PredefinedRule[] = [];

  constructor(
    private readonly node: Declaration,
    private readonly symbols: Symbols,
  ) {}

  read(optionName: string): Rules | undefined {
    let option: FieldNode | undefined;
    const entries: Entry[] = [];
    for (const { parts, value, line } of this.node.options) {
      const [first, ...path] = parts;
      const found = first!.isExtension ? this.extension(first!) : undefined;
      if (found?.fullName !== optionName) continue;
      option = found;
      // `a.b = 1` says the same as `{ a: { b: 1 } }`.
      const whole = path.reduceRight<Value>(
        (inner, name) => ({ kind: 'message', entries: [{ name, value: inner }], line }),
        value,
      );
      entries.push(...entriesOf(whole));
    }
    return option && { json: this.message(option.target as MessageNode, entries), predefined: this.predefined };
  }

  private extension({ text }: NamePart): FieldNode {
    return this.symbols.option(text, parentOf(this.node.fullName), this.node) as FieldNode;
  }

  private message(type: MessageNode, entries: readonly Entry[]): JsonObject {
    const given = new Map<FieldNode, Value[]>();
    for (const { name, value } of entries) {
      const field = name.isExtension ? this.extension(name) : type.fields.find((each) => each.name === name.text)!;
      given.set(field, [...(given.get(field) ?? []), ...(value.kind === 'list' ? value.items : [value])]);
    }
    return Object.fromEntries(
      [...given].map(([field, values]) => {
        if (field.extendee) this.notePredefined(field);
        const json =
          field.label === 'repeated' ? values.map((each) => this.value(field, [each])) : this.value(field, values);
        return [field.extendee ? `[${field.fullName}]` : field.name, json];
      }),
    );
  }

  /** A message may be given in several parts. */
  private value({ type, target }: FieldNode, parts: readonly Value[]): JsonValue {
    if (target?.kind === 'message') return this.inSpecialForm(target, this.message(target, parts.flatMap(entriesOf)));
    const value = parts.at(-1)!;
    const text = textOf(value)!;
    const integer = integerOf(value);
    if (value.kind === 'string') return type === 'bytes' ? value.bytes.toString('base64') : text;
    if (target) return integer === undefined ? text : Number(integer);
    if (type === 'bool') return /^[tT1]/.test(text);
    if (type.endsWith('64')) return String(integer);
    const number = Number(integer ?? text.replace(/inf(inity)?$/i, 'Infinity').replace(/f$/i, ''));
    return Number.isFinite(number) ? number : String(number);
  }

  private inSpecialForm({ fullName }: MessageNode, json: JsonObject): JsonValue {
    try {
      return TEXT_FORMS.get(fullName)?.format({ seconds: 0, nanos: 0, paths: [], ...json }) ?? json;
    } catch (error) {
      return fail(this.node, `a rule of ${this.node.name} is wrong: ${errorText(error)}`);
    }
  }

  private notePredefined(field: FieldNode): void {
    const { fullName: typeName, extendee, number: no, target, label } = field;
    if (target && !TEXT_FORMS.has(target.fullName)) {
      fail(
        this.node,
        `the predefined rule ${typeName} takes a ${target.fullName}; give it a scalar, a Duration or a Timestamp`,
      );
    }
    this.predefined.push({
      typeName,
      extendee: extendee!.target!.fullName,
      no,
      type: (target?.fullName ?? field.type) as PredefinedRule['type'],
      repeated: label === 'repeated',
      rules: new RuleReader(field, this.symbols).read('buf.validate.predefined')?.json ?? {},
    });
  }
}
