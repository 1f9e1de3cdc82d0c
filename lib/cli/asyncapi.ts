import { Command } from 'commander';
import { Topics, type TopicInfo } from '../bus/common/topics.js';
import { buildSchema } from '../codegen/build-schema.js';
import { loadMessages } from '../codegen/index.js';
import { typesOfFiles, type TypeModel } from '../codegen/model.js';
import { escapeControls, replyTypeOf, ReturnCode, type MessageType } from '../message/index.js';
import { SchemaComponents } from './schema-components.js';
import { schemaInputOf, withSchemaFlags } from './schema-input.js';
import { print } from './terminal.js';
import { PREFIX_FLAG, settingsOf, type WorkspaceFlags } from './workspace.js';

const DESCRIPTION =
  'Messages travel as binary protobuf; the schemas show their ProtoJSON form. ' +
  'Addresses are dotted topics, which each broker spells in its own way.';
const TASK = 'A task queue: one worker gets each message.';
const JOB = 'A job queue: each message waits in the store, with a record, and one worker runs it.';
const BROADCAST = 'A broadcast: every subscriber, and one member of each group, gets each message.';

interface Flags extends Pick<WorkspaceFlags, 'include' | 'importDir' | 'prefix'> {
  title: string;
  apiVersion: string;
  json?: boolean;
}

/** `protobunny asyncapi`. */
export function asyncapiCommand(): Command {
  return withSchemaFlags(new Command('asyncapi'))
    .description('print an AsyncAPI 3 document of the .proto files; needs no broker')
    .option(...PREFIX_FLAG)
    .option('--title <text>', "the document's title", 'Messages')
    .option('--api-version <version>', "the document's version", '1.0.0')
    .option('--json', 'print it on one line')
    .addHelpText('after', '\nExample: protobunny asyncapi --title Shop > asyncapi.json')
    .action((flags: Flags) => {
      const text = JSON.stringify(documentOf(flags), undefined, flags.json ? 0 : 2);
      return print(text.split('\n').map(escapeControls).join('\n'));
    });
}

function documentOf(flags: Flags): object {
  const { prefix, title, apiVersion } = flags;
  const input = schemaInputOf(flags);
  const types = typesOfFiles(buildSchema(input).files);
  const models = new Map(types.map((model) => [model.typeName, model]));
  const schemas = new SchemaComponents(models);
  const parts = new Topics(settingsOf({ prefix }))
    .inPackage(loadMessages(input))
    .filter(({ type }) => !models.get(type.typeName)!.file.isOnlyImported)
    .map((info) => partsOf(info, models.get(info.type.typeName)!, schemas));
  const merged = (key: keyof Parts): object => Object.fromEntries(parts.flatMap((part) => Object.entries(part[key])));
  return {
    asyncapi: '3.0.0',
    info: { title, version: apiVersion, description: DESCRIPTION },
    defaultContentType: 'application/x-protobuf',
    channels: merged('channels'),
    operations: merged('operations'),
    components: { messages: merged('messages'), schemas: Object.fromEntries(schemas.byName) },
  };
}

type Parts = Record<'channels' | 'operations' | 'messages', Record<string, object>>;

function partsOf(
  { type, topic, resultTopic, isTask, isJob }: TopicInfo,
  model: TypeModel,
  schemas: SchemaComponents,
): Parts {
  const name = model.typeName;
  // No proto name holds a hyphen, so this cannot be another type's key.
  const result = `${name}-result`;
  const channel = (key: string, address: string, description: string): object => ({
    address,
    description,
    messages: { [key]: { $ref: `#/components/messages/${key}` } },
  });
  const resultProperties = {
    source: schemas.refer(type),
    returnCode: { type: 'string', enum: Object.values(ReturnCode).filter((code) => typeof code === 'string') },
    returnValue: returnValueOf(type, schemas),
    error: { type: 'string', description: 'Why the handling failed.' },
  };
  return {
    channels: {
      [name]: channel(name, topic, isJob ? JOB : isTask ? TASK : BROADCAST),
      [result]: channel(result, resultTopic, `The results of handling ${name}.`),
    },
    operations: {
      [`publish-${name}`]: {
        action: 'send',
        channel: { $ref: `#/channels/${name}` },
        reply: { channel: { $ref: `#/channels/${result}` } },
      },
    },
    messages: {
      [name]: { name, description: model.comment, payload: schemas.refer(type) },
      [result]: {
        name: result,
        description: `A results.Result that holds the ${name} it answers.`,
        payload: { type: 'object', properties: resultProperties },
      },
    },
  };
}

function returnValueOf(type: MessageType, schemas: SchemaComponents): object {
  const [reply, progress] = [replyTypeOf(type), type.$schema.progress?.()];
  const returned = reply
    ? { description: 'The reply, where the code is SUCCESS.', allOf: [schemas.refer(reply)] }
    : { description: 'What the handler returned: any JSON.' };
  if (!progress) return returned;
  const reported = { description: 'The progress, where the code is IN_PROGRESS.', allOf: [schemas.refer(progress)] };
  return { anyOf: [returned, reported] };
}
