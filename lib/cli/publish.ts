import { Command, InvalidArgumentError, Option } from 'commander';
import type { AppBus } from '../features/index.js';
import { RemoteError } from '../errors.js';
import { checkPublishOptions } from '../config/option-rules.js';
import { checkReply, DecodeError, escapeControls, isRedacted, mayHoldSecrets } from '../message/index.js';
import { ProtobunnyError, REDACTED, render, typesIn, ValidationError } from '../message/index.js';
import type { JsonValue, Message, MessageType, Rendering, Result } from '../message/index.js';
import { errorText } from '../util/error-text.js';
import { findType } from './find-type.js';
import { integerFrom, JSON_FLAG, REVEAL_FLAG } from './flags.js';
import { readJsonInput } from './input/json-input.js';
import { Spool } from './input/spool.js';
import { requireJobStore } from './job-store.js';
import { ProgressBar } from './progress-bar.js';
import { counted, INTERRUPTED, interruption, jsonLine, print, printJson } from './terminal.js';
import { inWorkspace, withWorkspaceFlags, type Workspace, type WorkspaceFlags } from './workspace.js';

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
  reveal?: boolean;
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
      new Option('--delay <ms>', 'how long a task or a job is held back')
        .argParser(integerFrom(0))
        .conflicts(['request', 'timeout']),
    )
    .option('-H, --header <name=value>', 'a header for every message; repeatable', addHeader)
    .option('--correlation-id <id>', 'the correlation id of every message')
    .option(...JSON_FLAG)
    .option(...REVEAL_FLAG)
    .addHelpText('after', EXAMPLES)
    .action((name: string, input: string, flags: Flags) =>
      inWorkspace({ ...flags, mayCreate: true }, (workspace) =>
        publish(workspace, findType(workspace, name), input, flags),
      ),
    );
}

async function publish(workspace: Workspace, type: MessageType, input: string, flags: Flags): Promise<void> {
  const { bus, messages } = workspace;
  const types = typesIn(messages);
  const options = { headers: flags.header, correlationId: flags.correlationId, delay: flags.delay };
  checkPublishOptions(options, 'The flags');
  const { topic, isJob } = bus.topics.of(type);
  if (isJob) requireJobStore(bus, type);
  const spool = new Spool();
  try {
    const check = (json: JsonValue): Uint8Array => {
      // The output of `log --json` is valid input, and would replace each secret with its placeholder.
      if (isRedacted(type, json, types)) {
        throw new ProtobunnyError(`${REDACTED} stands in the place of a secret. Export the message with --reveal`);
      }
      return bus.publisher.prepare(type.fromJSON(json, { types }), options).packet.body;
    };
    await readJsonInput(input, (json) => spool.add(check(json)), mayHoldSecrets(type) && !flags.reveal);
    await bus.connect();
    await warnIfNoWorker(bus, type);
    if (flags.request) return await requestEach(bus, type, spool, types, flags);
    if (isJob) {
      const start = async (body: Uint8Array): Promise<string> => {
        const { id } = await bus.jobs.start(type.fromBinary(body), options);
        return flags.json ? jsonLine({ topic, id }) : `Started the job ${id} of ${topic}.`;
      };
      return await sendAll(spool, start);
    }
    await sendAll(spool, (body) => bus.publisher.publish(type.fromBinary(body), options));
  } finally {
    spool.close();
  }
  if (flags.json) await printJson({ topic, published: spool.count });
  else await print(`Published ${counted(spool.count, 'message')} to ${topic}.`);
}

/** The usual cause is a prefix that the app sets in `forRoot`, where no command can see it. */
async function warnIfNoWorker(bus: AppBus, type: MessageType): Promise<void> {
  const { topic, isTask, isJob } = bus.topics.of(type);
  if (!isTask || !(isJob || bus.link.capabilities.inspection)) return;
  // A user who may only publish cannot count.
  const workers = await bus
    .queue(type, undefined)
    .getConsumerCount()
    .catch(() => undefined);
  if (workers !== 0) return;
  console.error(
    `warning: ${topic} has no worker, so its ${isJob ? 'jobs' : 'tasks'} will wait. If the app's prefix is not "${bus.settings.prefix}", ` +
      `set ${process.env.PROTOBUNNY_MESSAGES_PREFIX === undefined ? '"protobunny.prefix" in package.json' : 'PROTOBUNNY_MESSAGES_PREFIX'} for both.`,
  );
}

/** `send` may resolve to a line to print. They come in the order of the input. */
async function sendAll(spool: Spool, send: (body: Uint8Array) => Promise<string | void>): Promise<void> {
  const signal = interruption();
  const { count } = spool;
  const bar = new ProgressBar(count);
  let sent = 0;
  try {
    for (const batch of spool.batches()) {
      if (signal.aborted) break;
      if (sent > 0) bar.show(sent);
      const lines = (await Promise.all(batch.map(send))).filter((line) => typeof line === 'string');
      sent += batch.length;
      if (lines.length === 0) continue;
      bar.clear();
      await print(lines.join('\n'));
    }
  } catch (error) {
    if (count === 1) throw error;
    const state = `The first ${sent} of ${count} messages were sent, and some later ones may have been.`;
    throw new ProtobunnyError(`${errorText(error)} ${state}`);
  } finally {
    bar.clear();
  }
  if (sent < count) throw interrupted(`the first ${sent} of ${count} messages were sent`);
}

/** A handler's failure or wrong reply is printed, and the rest still go. Any other failure stops the run. */
async function requestEach(
  bus: AppBus,
  type: MessageType,
  spool: Spool,
  types: MessageType[],
  flags: Flags,
): Promise<void> {
  const signal = interruption();
  const shown = (result: Result): Rendering => render(result, { types, reveal: flags.reveal, withReturnValue: true });
  const show = (result: Result): Promise<void> =>
    flags.json ? printJson(shown(result).json()) : print(shown(result).text());
  const onProgress = (result: Result): void => console.error(shown(result).text());
  const options = { headers: flags.header, correlationId: flags.correlationId, timeout: flags.timeout };
  const total = counted(spool.count, 'request');
  let [answered, failed] = [0, 0];
  const ask = async (message: Message): Promise<void> => {
    try {
      const result = await bus.requester.requestUnchecked(message, { ...options, signal, onProgress });
      await show(result);
      if (reportWrongReply(result)) failed++;
    } catch (error) {
      const state = `${answered} of ${total} had been answered`;
      if (signal.aborted) throw interrupted(state);
      if (!(error instanceof RemoteError)) {
        throw spool.count === 1 ? error : new ProtobunnyError(`${errorText(error)} ${state}.`);
      }
      failed++;
      await show(error.result ?? message.makeResult({ error: error.message }));
    }
    answered++;
  };
  for (const batch of spool.batches()) for (const body of batch) await ask(type.fromBinary(body));
  if (failed > 0) throw new ProtobunnyError(`${failed} of ${total} failed.`);
}

function reportWrongReply(result: Result): boolean {
  try {
    checkReply(result);
    return false;
  } catch (error) {
    if (!(error instanceof ValidationError || error instanceof DecodeError)) throw error;
    console.error(escapeControls(errorText(error)));
    return true;
  }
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
