import { Command, InvalidArgumentError, Option } from 'commander';
import type { Bus } from '../bus/bus.js';
import { RemoteError } from '../bus/errors.js';
import type { Outgoing } from '../bus/send/outgoing.js';
import { checkPublishOptions } from '../bus/settings/option-rules.js';
import { errorText } from '../bus/text.js';
import { describeResult, escapeControls, ProtobunnyError, stringifyJson, typesIn } from '../message/index.js';
import type { Message, MessageType, Result } from '../message/index.js';
import { findType } from './find-type.js';
import { integerFrom } from './flags.js';
import { readJsonInput } from './json-input.js';
import { payloadJson } from './payload-json.js';
import { ProgressBar } from './progress-bar.js';
import { counted, INTERRUPTED, interruption, print, printJson } from './terminal.js';
import { inWorkspace, withWorkspaceFlags, type Workspace, type WorkspaceFlags } from './workspace.js';

const BATCH_MESSAGES = 500;
const BATCH_BYTES = 8 * 1024 * 1024;

const EXAMPLES = `
The input is ProtoJSON: one object, an array of objects, or JSON Lines.
All of it is checked before anything is sent.

Examples:
  protobunny publish shop.Order '{"id": "a1", "amount": 250}'
  protobunny publish shop.Order @orders.jsonl
  echo '{"id": "a1"}' | protobunny publish shop.tasks.Pack - --request`;

interface Flags extends WorkspaceFlags {
  request?: boolean;
  timeout?: number;
  delay?: number;
  header?: Record<string, string>;
  correlationId?: string;
  json?: boolean;
}

/** `protobunny publish`. */
export function publishCommand(): Command {
  return withWorkspaceFlags(new Command('publish'))
    .description('publish messages written as JSON')
    .argument('<type>', 'a message type, such as shop.Order')
    .argument('<input>', 'JSON, @file, or - for standard input')
    .option('-r, --request', 'wait for the result of each message in turn, and print it')
    .addOption(
      new Option('--timeout <ms>', 'how long to wait for each result; implies --request (default: 10000)')
        .argParser(integerFrom(1))
        .implies({ request: true }),
    )
    .addOption(
      new Option('--delay <ms>', 'how long the broker holds a task back')
        .argParser(integerFrom(0))
        .conflicts(['request', 'timeout']),
    )
    .option('-H, --header <name=value>', 'a header for every message; repeatable', addHeader)
    .option('--correlation-id <id>', 'the correlation id of every message')
    .option('--json', 'print one JSON object a line')
    .addHelpText('after', EXAMPLES)
    .action((name: string, input: string, flags: Flags) =>
      inWorkspace(flags, (workspace) => publish(workspace, findType(workspace, name), input, flags)),
    );
}

async function publish(workspace: Workspace, type: MessageType, input: string, flags: Flags): Promise<void> {
  const { bus, messages } = workspace;
  const types = typesIn(messages);
  const options = { headers: flags.header, correlationId: flags.correlationId, delay: flags.delay };
  checkPublishOptions(options, 'The flags');
  const all = await readJsonInput(input, (json) => bus.publisher.prepare(type.fromJSON(json, { types }), options));
  await bus.connect();
  if (flags.request) return requestEach(bus, all, types, flags);

  await sendAll(bus, all);
  const { topic } = bus.topics.of(type);
  if (flags.json) await printJson({ topic, published: all.length });
  else await print(`Published ${counted(all.length, 'message')} to ${topic}.`);
}

async function sendAll(bus: Bus, all: Outgoing[]): Promise<void> {
  const signal = interruption();
  const bar = new ProgressBar(all.length);
  let sent = 0;
  try {
    while (sent < all.length && !signal.aborted) {
      if (sent > 0) bar.show(sent);
      const batch: Promise<void>[] = [];
      for (let bytes = 0; batch.length < BATCH_MESSAGES && bytes < BATCH_BYTES && sent + batch.length < all.length;) {
        const outgoing = all[sent + batch.length]!;
        bytes += outgoing.packet.body.length;
        batch.push(bus.publisher.send(outgoing));
      }
      await Promise.all(batch);
      sent += batch.length;
    }
  } catch (error) {
    if (all.length === 1) throw error;
    const state = `The first ${sent} of ${all.length} messages were sent, and some later ones may have been.`;
    throw new ProtobunnyError(`${errorText(error)} ${state}`);
  } finally {
    bar.clear();
  }
  if (sent < all.length) throw interrupted(`the first ${sent} of ${all.length} messages were sent`);
}

/** A handler's failure is printed, and the rest still go. Any other failure stops the run. */
async function requestEach(bus: Bus, all: Outgoing[], types: MessageType[], flags: Flags): Promise<void> {
  const signal = interruption();
  const show = (result: Result): Promise<void> =>
    flags.json ? printJson(payloadJson(result, types)) : print(resultText(result));
  const onProgress = (result: Result): void => console.error(resultText(result));
  const options = { headers: flags.header, correlationId: flags.correlationId, timeout: flags.timeout };
  let failed = 0;
  for (const [index, { content }] of all.entries()) {
    const message = content as Message;
    try {
      await show(await bus.requester.request(message, { ...options, signal, onProgress }));
    } catch (error) {
      const state = `${index} of ${counted(all.length, 'request')} had been answered`;
      if (signal.aborted) throw interrupted(state);
      if (!(error instanceof RemoteError)) {
        throw all.length === 1 ? error : new ProtobunnyError(`${errorText(error)} ${state}.`);
      }
      failed++;
      await show(error.result ?? message.makeResult({ error: error.message }));
    }
  }
  if (failed > 0) throw new ProtobunnyError(`${failed} of ${counted(all.length, 'request')} failed.`);
}

function resultText(result: Result): string {
  const value = result.returnValue === undefined ? '' : ` -> ${stringifyJson(result.returnValue)}`;
  return escapeControls(describeResult(result) + value);
}

function interrupted(state: string): Error {
  process.exitCode = INTERRUPTED;
  return new ProtobunnyError(`Interrupted: ${state}.`);
}

function addHeader(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const split = text.indexOf('=');
  if (split < 1) throw new InvalidArgumentError('Write name=value.');
  return { ...earlier, [text.slice(0, split)]: text.slice(split + 1) };
}
