import { Command, Option } from 'commander';
import { checkPrefix } from '../../config/option-rules.js';
import { escapeControls, ProtobunnyError } from '../../message/index.js';
import type { Backend } from '../../backends/built-in.js';
import { generate, resolveGeneration } from '../generation.js';
import { ask } from '../prompt.js';
import { paint, quoted } from '../terminal.js';
import { readApp } from './app.js';
import { brokerLines, firstMessageLines, inAppFolder, initAgain } from './next-steps.js';
import { BACKENDS, install, installCommand } from './packages.js';
import { Plan } from './plan.js';
import { planSetup } from './plan-setup.js';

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
    .option('--project <name>', 'the app of a workspace or monorepo (default: the one here, or the default one)')
    .option('--dry-run', 'list the changes, and make none')
    .option('--skip-install', 'print the command that installs what is missing, and do not run it')
    .action(init);
}

async function init(flags: Flags): Promise<void> {
  if (flags.prefix !== undefined) checkPrefix(flags.prefix, '--prefix');
  const app = await readApp(process.cwd(), flags.project);
  const plan = new Plan(app.directory);
  const isUndecided = !app.wiring && app.settings.backend === undefined;
  const backend = flags.backend ?? (isUndecided ? await askForBackend() : undefined);
  const setup = await planSetup(app, plan, { backend, prefix: flags.prefix });
  if (!setup.isPossible) {
    printLeftToDo(plan);
    const chosen = `${backend ? ` --backend ${backend}` : ''}${flags.prefix === undefined ? '' : ` --prefix ${quoted(flags.prefix)}`}`;
    throw new ProtobunnyError(
      `Nothing was changed, because init cannot edit this app safely. Take the steps above, then run: ${initAgain(flags.project, chosen)}`,
    );
  }
  const installation = installCommand(app, backend);
  const installs = installation !== undefined && !flags.skipInstall;
  if (installation && flags.skipInstall) plan.leave('Install what is missing:', [inAppFolder(app, installation)]);

  if (!flags.dryRun) plan.apply();
  for (const { path, isNew, what } of plan.changes) {
    const verb = flags.dryRun ? `would ${isNew ? 'create' : 'change'}` : isNew ? 'created' : 'changed';
    console.log(`${paint('cyan', verb)} ${escapeControls(plan.show(path))}: ${what}`);
  }
  if (installs) console.log(`${paint('cyan', flags.dryRun ? 'would run' : 'running')} ${installation}`);
  if (!flags.dryRun && setup.hasSchema) {
    generate(resolveGeneration([], {}, app.directory), { acceptBreaking: setup.copiesPrefix });
  }
  printLeftToDo(plan);
  if (plan.changes.length + plan.leftToDo.length === 0 && !installation) console.log('The app is set up already.');
  if (flags.dryRun) return;
  if (installs) install(app, installation);
  if (backend !== undefined) printParagraph(brokerLines(app, plan, backend, flags.project));
  if (setup.hasFirstHandler) printParagraph(firstMessageLines(app, plan));
}

function printLeftToDo({ leftToDo }: Plan): void {
  for (const { heading, lines } of leftToDo) {
    console.log(`\n${paint('bold', escapeControls(heading))}`);
    for (const line of lines) console.log(`  ${escapeControls(line)}`);
  }
}

function printParagraph(lines: readonly string[]): void {
  console.log(['', ...lines.map(escapeControls)].join('\n'));
}

async function askForBackend(): Promise<Backend> {
  if (!process.stdin.isTTY) return 'memory';
  for (;;) {
    const answer = await ask(`Which broker? ${BACKENDS.join(', ')} [memory] `);
    if (answer === undefined) throw new ProtobunnyError('Nothing was changed.');
    const backend = BACKENDS.find((name) => name === (answer.toLowerCase() || 'memory'));
    if (backend) return backend;
  }
}
