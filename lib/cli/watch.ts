import { once } from 'node:events';
import { constants } from 'node:os';
import { basename, dirname, resolve } from 'node:path';
import { Command } from 'commander';
import spawn from 'cross-spawn';
import { isFile, isIgnored } from '../codegen/files.js';
import { display, generate, resolveGeneration, type Generation } from './generation.js';
import { reportError } from './report-error.js';

/** Editors save in several steps, and a checkout changes many files at once. */
const SETTLE_TIME = 100;

/** `protobunny watch`. */
export function watchCommand(): Command {
  return new Command('watch')
    .description('generate, then run a command, and generate again whenever a .proto file changes')
    .argument('<command...>', 'such as: nest start --watch')
    .passThroughOptions()
    .action(async ([file, ...args]: string[]) => {
      const watcher = await watch(resolveGeneration());
      try {
        process.exitCode = await run(file!, args);
      } finally {
        await watcher.close();
      }
    });
}

async function run(file: string, args: string[]): Promise<number> {
  const child = spawn(file, args, { stdio: 'inherit' });
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => child.kill(signal));
  const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
  return code ?? 128 + constants.signals[signal];
}

export async function watch(generation: Generation): Promise<{ close(): Promise<void> }> {
  const attempt = (): void => {
    try {
      generate(generation);
    } catch (error) {
      reportError(error);
    }
  };
  const directories = [
    ...generation.includeDirectories,
    ...generation.files.filter(isFile).map((file) => dirname(file)),
  ].map((path) => resolve(path));
  const { watch: watchPaths } = await import('chokidar');
  const watcher = watchPaths(directories, {
    ignoreInitial: true,
    ignored: (path, stats) => {
      if (directories.includes(resolve(path))) return false;
      return isIgnored(basename(path)) || (stats?.isFile() === true && !path.endsWith('.proto'));
    },
  });
  let timer: NodeJS.Timeout | undefined;
  watcher.on('error', reportError).on('all', (_event, path) => {
    if (!path.endsWith('.proto')) return;
    clearTimeout(timer);
    timer = setTimeout(attempt, SETTLE_TIME);
  });
  // The first run comes after the watcher is ready, so that no change can fall between the two.
  await new Promise<void>((ready) => watcher.once('ready', ready));
  attempt();
  console.log(`Watching ${directories.map(display).join(', ')} for changes.`);
  return watcher;
}
