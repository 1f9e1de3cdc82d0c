import { basename, dirname, relative, resolve } from 'node:path';
import { Command, Option } from 'commander';
import { readProjectFile } from '../bus/settings/project-file.js';
import { isFile, isIgnored } from '../codegen/files.js';
import { applyChanges, generateCode, planChanges, type ImportExtension, type SchemaInput } from '../codegen/index.js';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { includeOption, protoDirectories } from './proto-directories.js';
import { reportError } from './report-error.js';

const IMPORT_EXTENSIONS: readonly ImportExtension[] = ['js', 'ts', 'none'];

/** Editors save in several steps, and a checkout changes many files at once. */
const SETTLE_TIME = 100;

interface Flags {
  include?: string[];
  out?: string;
  importExtension?: ImportExtension;
  watch?: boolean;
  check?: boolean;
}

interface Job extends Required<SchemaInput> {
  output: string;
  importExtension: ImportExtension;
}

/** `protobunny generate`. */
export function generateCommand(): Command {
  return new Command('generate')
    .description('generate TypeScript classes from .proto files and the files they import')
    .argument('[files...]', '.proto files (default: all under the include directories)')
    .addOption(includeOption())
    .option('-o, --out <dir>', 'where to write (default: "output" in package.json, else src/generated)')
    .addOption(
      new Option(
        '--import-extension <extension>',
        'how generated files import each other (default: none in a CommonJS package, else js)',
      ).choices(IMPORT_EXTENSIONS),
    )
    .option('--watch', 'generate again whenever a .proto file changes')
    .addOption(new Option('--check', 'write nothing, and fail if the output is out of date').conflicts('watch'))
    .action(async (files: string[], flags: Flags) => {
      const job = resolveJob(files, flags);
      if (flags.watch) await watch(job);
      else if (flags.check) check(job);
      else generate(job);
    });
}

function resolveJob(files: string[], flags: Flags): Job {
  const project = readProjectFile(process.cwd());
  const settings = project?.settings ?? {};
  const inProject = (path: string): string => resolve(project?.directory ?? '.', path);

  const includeDirectories = protoDirectories(flags.include, files);
  const output = flags.out === undefined ? inProject(settings.output ?? 'src/generated') : resolve(flags.out);
  // Jest cannot resolve './x.js' to x.ts in a CommonJS package without a setting, and ES modules need the extension.
  const fitting = readProjectFile(output)?.isModule === false ? 'none' : 'js';
  const wanted = flags.importExtension ?? settings.importExtension ?? fitting;
  const importExtension = IMPORT_EXTENSIONS.find((extension) => extension === wanted);
  if (!importExtension) {
    throw new ProtobunnyError(
      `${project?.path}: "protobunny.importExtension" must be js, ts or none, got "${wanted}".`,
    );
  }
  return { files, includeDirectories, output, importExtension };
}

function render(job: Job): Map<string, string> {
  const { files, warnings } = generateCode(job, job.importExtension);
  for (const warning of warnings) console.warn(`warning: ${escapeControls(warning)}`);
  return files;
}

function generate(job: Job): void {
  const files = render(job);
  const changes = planChanges(job.output, files);
  applyChanges(job.output, changes);
  const counts = `${changes.write.size} written, ${changes.remove.length} removed`;
  console.log(`Generated ${files.size} files in ${display(job.output)} (${counts}).`);
}

function check(job: Job): void {
  const { write, remove } = planChanges(job.output, render(job));
  const stale = [...write.keys(), ...remove];
  if (stale.length > 0) {
    throw new ProtobunnyError(`${display(job.output)} is out of date: ${stale.join(', ')}. Run "protobunny generate".`);
  }
  console.log(`${display(job.output)} is up to date.`);
}

async function watch(job: Job): Promise<void> {
  const attempt = (): void => {
    try {
      generate(job);
    } catch (error) {
      reportError(error);
    }
  };
  const directories = [...job.includeDirectories, ...job.files.filter(isFile).map((file) => dirname(file))].map(
    (path) => resolve(path),
  );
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
}

function display(path: string): string {
  return escapeControls(relative(process.cwd(), path) || '.');
}
