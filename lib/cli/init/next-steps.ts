import { relative, resolve } from 'node:path';
import type { Backend } from '../../backends/built-in.js';
import { SAFE_BROKERS } from '../../backends/safe-brokers.js';
import { quoted } from '../terminal.js';
import type { App } from './app.js';
import { curlFor, hasGlobalGuard } from './first-request.js';
import { readNxProject } from './nx-targets.js';
import type { Plan } from './plan.js';

const RUNNERS: Readonly<Record<string, string>> = { npm: 'npx', pnpm: 'pnpm exec', yarn: 'yarn', bun: 'bunx' };

/** A command for the app's package.json, to be typed in the working directory. */
export function inAppFolder({ directory }: App, command: string): string {
  const path = relative(process.cwd(), resolve(directory));
  return path === '' ? command : `cd ${quoted(path)} && ${command}`;
}

/** `init` for the same app. */
export function initAgain(project: string | undefined, flags = ''): string {
  return `npx protobunny init${project === undefined ? '' : ` --project ${quoted(project)}`}${flags}`;
}

export function firstMessageLines(app: App, plan: Plan): string[] {
  const start = startCommand(app, plan);
  const isGuarded = hasGlobalGuard(app);
  const curl = isGuarded ? undefined : curlFor(app);
  const commands = start === undefined ? [] : [`  ${inAppFolder(app, start)}`];
  if (curl) return ['Start the app, and send the first message from another terminal:', ...commands, `  ${curl}`];
  return [
    `Start the app${start === undefined ? '.' : ':'}`,
    ...commands,
    'To send the first message, POST to the route of HelloController, which Nest logs at startup.' +
      (isGuarded ? " The app's global guard applies to it." : ''),
  ];
}

export function brokerLines(app: App, plan: Plan, backend: Backend, project: string | undefined): string[] {
  if (backend === 'memory') {
    return [
      'Messages stay in memory, which production refuses. To use a broker, start one and run init again:',
      `  ${SAFE_BROKERS.redis}`,
      `  ${initAgain(project, ' --backend redis')}`,
    ];
  }
  const start = startCommand(app, plan);
  const withoutBroker =
    start === undefined
      ? 'To try it with no broker, set PROTOBUNNY_BACKEND=memory.'
      : `To try it with no broker, run: ${inAppFolder(app, `PROTOBUNNY_BACKEND=memory ${start}`)}`;
  if (backend === 'mqtt') {
    return [
      'The app needs MQTT at MQTT_URL, or on localhost. MQTT can lose tasks, so the app refuses them and says how to accept that.',
      withoutBroker,
    ];
  }
  return [
    `The app needs ${backend} at ${backend.toUpperCase()}_URL, or on localhost. To start one that keeps its messages:`,
    `  ${SAFE_BROKERS[backend]}`,
    ...(backend === 'postgres' ? ['  export POSTGRES_URL=postgres://postgres:postgres@localhost'] : []),
    withoutBroker,
  ];
}

/** One that exists, and that compiles and starts this very app. */
function startCommand(app: App, plan: Plan): string | undefined {
  const { packageManager, name, needsName } = app;
  const runner = RUNNERS[packageManager]!;
  if (readNxProject(app, plan)?.targets?.serve) return `${runner} nx serve ${quoted(name)}`;
  const run = (script: string): string => `${packageManager} ${script === 'start' ? '' : 'run '}${quoted(script)}`;
  const starters = Object.entries(app.scripts)
    .flatMap(([script, command]) => {
      const words = /\bnest start\b([^&|;]*)$/.exec(String(command))?.[1]?.trim().split(/\s+/);
      return words && !/prod|debug|repl|test/.test(script) ? { script, words } : [];
    })
    .sort((a, b) => Number(b.script === 'start') - Number(a.script === 'start'));
  const named = starters.find(({ words }) => words.includes(name));
  if (named) return run(named.script);
  const general = starters.find(({ words }) => words.every((word) => word === '' || word.startsWith('-')));
  if (general)
    return run(general.script) + (needsName ? ` ${packageManager === 'npm' ? '-- ' : ''}${quoted(name)}` : '');
  if ('@nestjs/cli' in app.dependencies) return `${runner} nest start${needsName ? ` ${quoted(name)}` : ''}`;
  const other = app.root === '.' ? ['start:dev', 'dev', 'start'].find((script) => script in app.scripts) : undefined;
  return other && run(other);
}
