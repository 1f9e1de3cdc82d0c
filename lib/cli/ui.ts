import { Command, InvalidArgumentError } from 'commander';
import { within } from '../bus/link/waiting.js';
import { checkGroup } from '../bus/settings/option-rules.js';
import { escapeControls } from '../message/index.js';
import { QueueMonitor } from './ui/queue-monitor.js';
import { DashboardServer } from './ui/server.js';
import { TrafficSampler } from './ui/traffic-sampler.js';
import { Viewers } from './ui/viewers.js';
import { openWorkspace, withWorkspaceFlags, type WorkspaceFlags } from './workspace.js';

interface UiFlags extends WorkspaceFlags {
  port: number;
  readOnly?: boolean;
  group?: string[];
}

const DEFAULT_PORT = 4680;
const STATE_INTERVAL = 1_000;
const TRAFFIC_INTERVAL = 250;
const GOODBYE_TIMEOUT = 2_000;

export function uiCommand(): Command {
  const append = (group: string, earlier: string[] = []): string[] => [...earlier, group];
  return withWorkspaceFlags(new Command('ui'))
    .description('Serve a dashboard of queues, live traffic and dead letters on 127.0.0.1')
    .option('--port <port>', 'the port to listen on; 0 takes a free one', parsePort, DEFAULT_PORT)
    .option('--read-only', 'refuse to replay or purge')
    .option('-g, --group <name>', "also show this group's queues; repeatable", append)
    .action(serve);
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 0 to 65535.');
}

async function serve(flags: UiFlags): Promise<void> {
  const { port, readOnly = false } = flags;
  const groups = [...new Set(flags.group)];
  for (const group of groups) checkGroup(group, '--group');
  const say = (text: string): void => console.error(escapeControls(text));
  const workspace = openWorkspace(flags, { log: say, warn: say, error: say });
  const { bus } = workspace;
  const viewers = new Viewers();
  const monitor = new QueueMonitor(workspace, groups);
  const sampler = new TrafficSampler(workspace);
  const state = (): object => ({ ...monitor.state(), readOnly });
  const server = new DashboardServer({ monitor, viewers, readOnly, state });

  const url = await server.listen(port);
  try {
    await bus.connect();
    await sampler.start();
    await monitor.refresh();
  } catch (error) {
    server.close();
    await bus.disconnect();
    throw error;
  }
  setInterval(() => {
    monitor.tick();
    viewers.send('state', state());
  }, STATE_INTERVAL);
  setInterval(() => {
    const batch = sampler.take();
    if (batch.seen > 0) viewers.send('traffic', batch);
  }, TRAFFIC_INTERVAL);

  const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  console.log(`Dashboard${readOnly ? ' (read-only)' : ''}: ${url}\nPress Ctrl+C to stop.`);
  await stopped;
  server.close();
  // A count that waits for an absent broker must not hold up the end.
  await within(GOODBYE_TIMEOUT, bus.disconnect());
  process.exit(0);
}
