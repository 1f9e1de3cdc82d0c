import { createInterface } from 'node:readline/promises';
import { Command, Option } from 'commander';
import { checkPrefix } from '../../bus/settings/option-rules.js';
import { escapeControls, ProtobunnyError } from '../../message/index.js';
import type { Backend } from '../../transports/built-in.js';
import { generate, resolveJob } from '../generation.js';
import { paint } from '../terminal.js';
import { readApp, type App } from './app.js';
import { BACKENDS, install, installCommand, missingPackages } from './packages.js';
import { Plan } from './plan.js';
import { planSetup, type Setup } from './plan-setup.js';

interface Flags {
  backend?: Backend;
  prefix?: string;
  project?: string;
  dryRun?: boolean;
  skipInstall?: boolean;
}

/** `protobunny init`. */
export function initCommand(): Command {
  return new Command('init')
    .description('set up the Nest app in this directory; safe to repeat')
    .addOption(
      new Option('-b, --backend <name>', 'the broker (default: asks on a terminal, else memory)').choices(BACKENDS),
    )
    .option('-p, --prefix <prefix>', 'the start of every topic (default: pb)')
    .option('--project <name>', 'the app of a Nest monorepo (default: its default project)')
    .option('--dry-run', 'list the changes, and make none')
    .option('--skip-install', 'print the command that installs what is missing, and do not run it')
    .action(init);
}

async function init(flags: Flags): Promise<void> {
  if (flags.prefix !== undefined) checkPrefix(flags.prefix, '--prefix');
  const app = readApp(process.cwd(), flags.project);
  const plan = new Plan(app.directory);
  const isUndecided = !app.wiring && app.settings.backend === undefined;
  const backend = flags.backend ?? (isUndecided ? await askForBackend() : undefined);
  const setup = await planSetup(app, plan, { backend, prefix: flags.prefix });
  const packages = missingPackages(app, backend);
  const installs = packages.length > 0 && !flags.skipInstall;
  if (flags.skipInstall && packages.length > 0) plan.leave('Install what is missing:', [installCommand(app, packages)]);

  if (!flags.dryRun) plan.apply();
  for (const { path, isNew, what } of plan.changes) {
    const verb = flags.dryRun ? `would ${isNew ? 'create' : 'change'}` : isNew ? 'created' : 'changed';
    console.log(`${paint('cyan', verb)} ${escapeControls(path)}: ${what}`);
  }
  if (installs)
    console.log(`${paint('cyan', flags.dryRun ? 'would run' : 'running')} ${installCommand(app, packages)}`);
  if (!flags.dryRun && setup.hasSchema) generate(resolveJob());
  for (const { heading, lines } of plan.leftToDo) {
    console.log(['', paint('bold', heading), ...lines.map((line) => `  ${escapeControls(line)}`)].join('\n'));
  }
  if (plan.changes.length + plan.leftToDo.length + packages.length === 0) console.log('The app is set up already.');
  if (flags.dryRun) return;
  if (installs) install(app, packages);
  printNextSteps(app, setup, backend);
}

async function askForBackend(): Promise<Backend> {
  if (!process.stdin.isTTY) return 'memory';
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<undefined>((resolve) => prompt.once('close', () => resolve(undefined)));
  try {
    for (;;) {
      const asking = prompt.question(`Which broker? ${BACKENDS.join(', ')} [memory] `).catch(() => undefined);
      const answer = await Promise.race([asking, closed]);
      if (answer === undefined) throw new ProtobunnyError('Nothing was changed.');
      const backend = BACKENDS.find((name) => name === (answer.trim().toLowerCase() || 'memory'));
      if (backend) return backend;
    }
  } finally {
    prompt.close();
  }
}

function printNextSteps(app: App, { hasFirstHandler }: Setup, backend: Backend | undefined): void {
  if (hasFirstHandler) {
    console.log(`\nStart the app, and send the first message from another terminal:`);
    console.log(`  ${app.packageManager} start${escapeControls(app.startArguments)}`);
    console.log('  curl -X POST localhost:3000/hello/Ada');
  }
  if (app.wiring || backend === undefined) return;
  const until =
    backend === 'memory' ? 'you change "protobunny.backend" in package.json' : `${backend.toUpperCase()}_URL is set`;
  console.log(`\nMessages stay in memory until ${until}.`);
}
