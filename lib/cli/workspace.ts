import { resolve } from 'node:path';
import type { Command } from 'commander';
import { Bus } from '../bus/bus.js';
import type { ProtobunnyOptions } from '../bus/options.js';
import { readProjectFile } from '../bus/settings/project-file.js';
import { resolveSettings } from '../bus/settings/resolve-settings.js';
import { loadMessages } from '../codegen/index.js';
import type { MessagePackage } from '../message/index.js';
import type { Log } from '../transports/transport.js';

export interface WorkspaceFlags {
  include?: string[];
  backend?: ProtobunnyOptions['backend'];
  url?: string;
  prefix?: string;
}

/** What a command works on: the project's `.proto` files, and a bus that has not connected yet. */
export interface Workspace {
  readonly messages: MessagePackage;
  readonly bus: Bus;
}

export function withWorkspaceFlags(command: Command): Command {
  const append = (directory: string, earlier: string[] = []): string[] => [...earlier, directory];
  return command
    .option('-I, --include <dir>', 'where to find .proto files; repeatable (default: as for generate)', append)
    .option('-b, --backend <name>', 'rabbitmq, redis, nats or mqtt (default: as for the app)')
    .option('-u, --url <url>', "the broker's URL (default: as for the app)")
    .option('-p, --prefix <prefix>', 'the start of every topic (default: as for the app)');
}

export function openWorkspace({ include, backend, url, prefix }: WorkspaceFlags, log: Log): Workspace {
  const project = readProjectFile(process.cwd());
  const messagesDirectory = resolve(project?.directory ?? '.', project?.settings.messagesDirectory ?? 'proto');
  const messages = loadMessages({ includeDirectories: include ?? [messagesDirectory] });
  return { messages, bus: new Bus(resolveSettings({ backend, url, prefix, messages }, log)) };
}
