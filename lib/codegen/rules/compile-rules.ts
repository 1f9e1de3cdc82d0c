// protovalidate has no call that only compiles, so each rule is tried on an empty message.
import { Message, type JsonObject, type JsonValue } from '../../message/index.js';
import { describeType } from '../../message/rules/descriptor.js';
import type { Peers } from '../../message/rules/peers.js';
import type { EncodableType, FieldSchema, MessageSchema } from '../../message/schema.js';
import { errorText } from '../../util/error-text.js';
import { typesOfFiles, type FileModel, type MessageModel } from '../model.js';
import { SchemaError } from '../schema.error.js';
import { requirePeers } from './peers.js';

/** A type that is validated to find a wrong rule. */
interface Probe {
  /** The message, field or predefined rule that has the rule. */
  owner: string;
  type: EncodableType;
  /** protovalidate reports a wrong pattern as a failure at run time. */
  isPattern?: boolean;
}

type FaultFinder = (probe: Probe) => string | undefined;

/** @throws SchemaError for the first rule that does not compile. */
export function compileRules(files: readonly FileModel[]): void {
  let faultOf: FaultFinder | undefined;
  for (const model of typesOfFiles(files)) {
    if (model.kind === 'enum' || !model.isValidated) continue;
    faultOf ??= faultFinder(requirePeers(model.file.path));
    for (const probe of probesOf(model)) {
      const cause = faultOf(probe);
      if (cause) throw new SchemaError(model.file.path, undefined, `a rule of ${probe.owner} is wrong: ${cause}`);
    }
  }
}

function faultFinder(peers: Peers): FaultFinder {
  const { protobuf, protovalidate } = peers;
  // Each validator compiles the standard rules anew, which is most of the work.
  const shared = protovalidate.createValidator();
  return ({ type, isPattern }) => {
    try {
      const { registry } = describeType(type, peers);
      const descriptor = registry.getMessage(type.typeName)!;
      const validator = type.$schema.predefinedRules ? protovalidate.createValidator({ registry }) : shared;
      const result = validator.validate(descriptor, protobuf.create(descriptor));
      if (result.kind !== 'error') return undefined;
      return isPattern || result.error instanceof protovalidate.CompilationError ? errorText(result.error) : undefined;
    } catch (error) {
      return errorText(error);
    }
  };
}

function probesOf(model: MessageModel): Probe[] {
  const { typeName, fields, rules } = model;
  return [
    ...textProbes(typeName, rules?.rules),
    ...fields.flatMap(({ schema }) => textProbes(`${typeName}.${schema.name}`, schema.rules)),
    ...(rules?.predefinedRules ?? []).flatMap((rule) => textProbes(rule.typeName, rule.rules)),
    { owner: typeName, type: withEmptyFieldTypes(model) },
  ];
}

/** An expression or a pattern only shows its fault once it runs, so each gets a type where it always does. */
function textProbes(owner: string, rules: JsonValue | undefined): Probe[] {
  if (typeof rules !== 'object' || rules === null) return [];
  return Object.entries(rules).flatMap(([key, value]): Probe[] => {
    if (key === 'cel' || key === 'cel_expression') {
      return (value as JsonValue[]).map((rule) => ({
        owner,
        type: makeType('Probe', [], { rules: { [key]: [rule] } }),
      }));
    }
    if (key !== 'pattern') return textProbes(owner, value);
    const pattern: JsonObject = { string: { pattern: value } };
    return [
      { owner, type: makeType('Probe', [{ no: 1, name: 'text', type: 'string', rules: pattern }]), isPattern: true },
    ];
  });
}

/** The type with the messages in it left empty, so that it is not blamed for their rules. */
function withEmptyFieldTypes(model: MessageModel): EncodableType {
  const fields: FieldSchema[] = [];
  const self = makeType(model.typeName, fields, model.rules);
  for (const { schema, type } of model.fields) {
    if (typeof type === 'string') fields.push({ ...schema, type });
    else if (type.kind === 'enum') fields.push({ ...schema, type: type.schema });
    else fields.push({ ...schema, type: type === model ? self : makeType(type.typeName, []) });
  }
  return self;
}

function makeType(typeName: string, fields: FieldSchema[], rules?: MessageModel['rules']): EncodableType {
  const $schema: MessageSchema = { package: '', ...rules, fields: () => fields };
  return Object.assign(class extends Message {}, { typeName, $schema });
}
