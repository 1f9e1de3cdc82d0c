import { once } from 'node:events';
import { Command } from 'commander';
import { within } from '../util/waiting.js';
import { escapeControls } from '../message/index.js';
import { Dashboard } from '../operations/dashboard/dashboard.js';
import { GROUP_FLAG, groupsOf, integerFrom } from './flags.js';
import { interruption } from './terminal.js';
import { DashboardServer } from './ui/server.js';
import { openWorkspace, OUTBOX_FLAG, withWorkspaceFlags, type WorkspaceFlags } from './workspace.js';

interface UiFlags extends WorkspaceFlags {
  port: number;
  readOnly?: boolean;
  group?: string[];
}

const DEFAULT_PORT = 4680;
const DISCONNECT_TIMEOUT = 2_000;

/** `protobunny ui`. */
export function uiCommand(): Command {
  return withWorkspaceFlags(new Command('ui'))
    .description('Serve a dashboard of queues, jobs, live traffic and dead letters on 127.0.0.1')
    .option('--port <port>', 'the port to listen on; 0 takes a free one', integerFrom(0, 65_535), DEFAULT_PORT)
    .option('--read-only', 'refuse to replay, purge, cancel or pause')
    .option(...GROUP_FLAG)
    .option(...OUTBOX_FLAG)
    .action(serve);
}

async function serve(flags: UiFlags): Promise<void> {
  const { port, readOnly = false } = flags;
  const groups = groupsOf(flags);
  const say = (text: string): void => console.error(escapeControls(text));
  const { bus } = openWorkspace(flags, { log: say, warn: say, error: say });
  const dashboard = new Dashboard({ buses: new Map([['default', bus]]), readOnly, groups, host: 'cli' });
  const server = new DashboardServer(dashboard);

  const url = await server.listen(port);
  try {
    await bus.connect();
  } catch (error) {
    server.close();
    await bus.disconnect();
    throw error;
  }

  const stopped = once(interruption(), 'abort');
  console.log(`Dashboard${readOnly ? ' (read-only)' : ''}: ${url}\nPress Ctrl+C to stop.`);
  await stopped;
  server.close();
  // A count that waits for an absent broker must not hold up the end.
  await within(
    DISCONNECT_TIMEOUT,
    dashboard.close().then(() => bus.disconnect()),
  );
  process.exit(0);
}
