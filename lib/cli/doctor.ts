import { Command } from 'commander';
import { AppBus } from '../features/index.js';
import { within } from '../util/waiting.js';
import { addressOf } from '../config/broker-url.js';
import { loadMessages } from '../codegen/index.js';
import { escapeControls, ProtobunnyError, type MessagePackage } from '../message/index.js';
import { examineJobs } from '../operations/examine-jobs.js';
import { examineQueues } from '../operations/examine-queues.js';
import { examineServer } from '../operations/examine-server.js';
import { examineOutbox } from '../operations/outbox-backlog.js';
import { failure, unchecked, type Finding } from '../transport/findings.js';
import { errorText } from '../util/error-text.js';
import { GROUP_FLAG, groupsOf, JSON_FLAG } from './flags.js';
import { schemaInputOf } from './schema-input.js';
import { counted, paint, print, printJson } from './terminal.js';
import { brokerSettingsOf, formerTopics, OUTBOX_FLAG, withWorkspaceFlags, type WorkspaceFlags } from './workspace.js';

interface Flags extends WorkspaceFlags {
  group?: string[];
  strict?: boolean;
  json?: boolean;
}

interface Section {
  readonly subject: 'broker' | 'store' | 'outbox' | 'queues';
  readonly title: string;
  readonly findings: readonly Finding[];
}

const STYLES = { ok: 'dim', unchecked: 'cyan', warning: 'bold', problem: 'red' } as const;
const DISCONNECT_TIMEOUT = 3_000;

/** `protobunny doctor`. */
export function doctorCommand(): Command {
  return withWorkspaceFlags(new Command('doctor'))
    .description("check the broker's settings, the user's rights and the queues; it changes none of them")
    .option(...GROUP_FLAG)
    .option(...OUTBOX_FLAG)
    .option('--strict', 'exit with 1 on a warning too')
    .option(...JSON_FLAG)
    .addHelpText('after', '\nThe exit code is 1 if it finds a problem, and else 0.')
    .action(doctor);
}

async function doctor(flags: Flags): Promise<void> {
  const groups = groupsOf(flags);
  const messages = readMessages(flags);
  const quiet = (): void => undefined;
  const settings = brokerSettingsOf(flags, messages instanceof Error ? undefined : messages, {
    log: quiet,
    warn: quiet,
    error: quiet,
  });
  // With a Python package, a connection would clean up after Python's workers.
  const bus = new AppBus({ ...settings, pythonPackage: undefined }, { formerTopics: formerTopics() });
  const sections = await examine(bus, groups, messages);
  for (const section of sections) await (flags.json ? printLines(section) : print(textOf(section)));
  const count = (level: Finding['level']): number =>
    sections.flatMap(({ findings }) => findings).filter((each) => each.level === level).length;
  if (!flags.json)
    await print(
      `${counted(count('problem'), 'problem')}, ${counted(count('warning'), 'warning')}, ${count('unchecked')} not checked.`,
    );
  const exitCode = count('problem') > 0 || (flags.strict && count('warning') > 0) ? 1 : 0;
  // A full broker never confirms the test message, and the disconnect would wait for that until the publish timeout.
  await within(DISCONNECT_TIMEOUT, bus.disconnect());
  process.exit(exitCode);
}

/** A deployed image may have no .proto files, and the broker can be checked all the same. */
function readMessages(flags: Flags): MessagePackage | Error {
  try {
    return loadMessages(schemaInputOf(flags));
  } catch (error) {
    if (error instanceof ProtobunnyError) return error;
    throw error;
  }
}

async function examine(bus: AppBus, groups: readonly string[], messages: MessagePackage | Error): Promise<Section[]> {
  const { settings, links } = bus;
  const servers = Object.entries({ broker: settings, store: settings.store, outbox: settings.outbox }).filter(
    ([, server]) => server,
  );
  const sections: Section[] = [];
  for (const [index, [subject, server]] of servers.entries()) {
    const findings = [
      ...(await examineServer(links[index]!, settings.acceptRisks)),
      ...(subject === 'outbox' ? examineOutbox(bus) : []),
    ];
    const title = `The ${subject}: ${server!.backend} at ${server!.urls.map(addressOf).join(', ')}`;
    sections.push({ subject: subject as Section['subject'], title, findings });
  }
  const title = `The queues under "${settings.prefix}"`;
  return [...sections, { subject: 'queues', title, findings: await findingsOnQueues(bus, groups, messages) }];
}

async function findingsOnQueues(
  bus: AppBus,
  groups: readonly string[],
  messages: MessagePackage | Error,
): Promise<Finding[]> {
  if (messages instanceof Error)
    return [unchecked('workers', errorText(messages), 'Pass the .proto files with -I <dir>.')];
  const ofQueues = bus.link.isConnected
    ? await examineQueues(bus, groups).catch((error: unknown) => [failure('workers', error)])
    : [unchecked('workers', 'There is no connection.', 'Mend that first.')];
  return [...ofQueues, ...(await examineJobs(bus).catch((error: unknown) => [failure('jobs', error)]))];
}

async function printLines({ subject, findings }: Section): Promise<void> {
  for (const finding of findings) await printJson({ subject, ...finding });
}

function textOf({ title, findings }: Section): string {
  const lines = findings.map(({ level, check, text, fix }) => {
    const line = `  ${paint(STYLES[level], level.padEnd(10))}${check.padEnd(13)}${escapeControls(text)}`;
    return fix === undefined ? line : `${line}\n${' '.repeat(25)}${paint('dim', `→ ${fix}`)}`;
  });
  return `${paint('bold', title)}\n${lines.join('\n')}\n`;
}
