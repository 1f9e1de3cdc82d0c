import { Command, InvalidArgumentError } from 'commander';
import type { Handler } from '../bus/worker/binding.js';
import type { ProtobunnyContext } from '../message/context.js';
import type { Decoder } from '../bus/worker/incoming.js';
import { trafficRoute } from '../bus/worker/traffic-route.js';
import { addressOf } from '../config/broker-url.js';
import { decodeResult, typesIn, type Message, type Result } from '../message/index.js';
import { errorText } from '../util/error-text.js';
import { integerFrom } from './flags.js';
import { bytesJson, payloadJson } from './payload-json.js';
import { interruption, paint, print, printJson } from './terminal.js';
import { inWorkspace, withWorkspaceFlags, type Workspace, type WorkspaceFlags } from './workspace.js';

const CUT = ' [...]';

interface Flags extends WorkspaceFlags {
  filter?: RegExp;
  maxLength: number;
  json?: boolean;
}

/** `protobunny log`. */
export function logCommand(): Command {
  return withWorkspaceFlags(new Command('log'))
    .description('print every message, task and result, decoded, until Ctrl+C')
    .option('-f, --filter <regex>', 'show only the topics that match', toRegExp)
    .option('-l, --max-length <count>', 'cut each body to this many characters; 0 never cuts', integerFrom(0), 60)
    .option('--json', 'print one JSON object a line, never cut')
    .addHelpText('after', "\nIt takes nothing from a worker.\nExample: protobunny log -f 'tasks\\.' -l 200")
    .action((flags: Flags) => inWorkspace(flags, (workspace) => log(workspace, flags)));
}

async function log(workspace: Workspace, { filter, maxLength, json }: Flags): Promise<void> {
  const { bus } = workspace;
  const write: Handler = (payload, context) => {
    const time = new Date().toISOString();
    if (!json) return print(line(time, context, shorten(payload as string, maxLength)));
    const { topic, correlationId, headers } = context;
    return printJson({ time, topic, correlationId, headers, ...(payload as object) });
  };
  const asText = trafficRoute(bus.topics, bus.topics.known);
  const jsonDecoderFor = jsonDecoders(workspace);
  // Filtering by decoder spares the decoding of what is not shown.
  const decoderFor = (topic: string): Decoder | undefined => {
    const decoder = filter?.test(topic) === false ? undefined : asText.decoderFor(topic);
    return decoder && json ? jsonDecoderFor(topic) : decoder;
  };
  const logger = bus.bindLogger(write, { ...asText, decoderFor });

  await bus.connect();
  await bus.subscribers.add(logger);
  await new Promise((stop) => {
    interruption().addEventListener('abort', stop);
    process.stdout.once('error', stop);
    console.error(
      `Listening to ${bus.topics.under('#')} on ${bus.settings.urls.map(addressOf).join(', ')}. Ctrl+C stops.`,
    );
  });
}

function jsonDecoders({ bus, messages }: Workspace): (topic: string) => Decoder {
  const types = typesIn(messages);
  const readers = new Map<string, (body: Uint8Array) => Message | Result>();
  for (const { type, topic, resultTopic } of bus.topics.inPackage(messages)) {
    readers.set(topic, (body) => type.fromBinary(body)).set(resultTopic, (body) => decodeResult(body, type));
  }
  return (topic) => (body) => {
    const read = readers.get(topic);
    try {
      return read ? payloadJson(read(body), types) : bytesJson(body);
    } catch (error) {
      return { ...bytesJson(body), error: errorText(error) };
    }
  };
}

function line(time: string, { topic, correlationId }: ProtobunnyContext, body: string): string {
  const id = correlationId ? paint('dim', `(cid:${correlationId})`) : '';
  return `${paint('dim', `${time} INFO`)} ${paint('cyan', topic)}${id}: ${body}`;
}

/** Cuts at a word, as Python does, but within the first word where Python would show nothing. */
function shorten(text: string, length: number): string {
  if (length === 0 || text.length <= length) return text;
  const room = Math.max(length - CUT.length, 0);
  const space = text.lastIndexOf(' ', room);
  return (text.slice(0, space > 0 ? space : room).toWellFormed() + CUT).trimStart();
}

function toRegExp(source: string): RegExp {
  try {
    return new RegExp(source);
  } catch (error) {
    throw new InvalidArgumentError(`${errorText(error)}.`);
  }
}
