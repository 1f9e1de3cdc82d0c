import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { readProjectFile, type ProjectSettings } from '../../config/project-file.js';
import { isDirectory, isFile, listFiles } from '../../codegen/files.js';
import { decodeText, ProtobunnyError } from '../../message/index.js';
import { errorText } from '../../util/error-text.js';
import { isRecord } from '../../util/is-record.js';
import { SourceFile } from './source-file.js';

export const FOR_ROOT = /^ProtobunnyModule\s*\.forRoot(Async)?$/;

const LOCK_FILES = {
  'pnpm-lock.yaml': 'pnpm',
  'yarn.lock': 'yarn',
  'bun.lock': 'bun',
  'bun.lockb': 'bun',
  'package-lock.json': 'npm',
};

/** What `init` knows of an app. Paths are relative to `directory`, with forward slashes. */
export interface App {
  /** That of its package.json. */
  readonly directory: string;
  readonly settings: ProjectSettings;
  readonly dependencies: Readonly<Record<string, unknown>>;
  readonly nestMajor: string;
  readonly isModule: boolean;
  readonly isMonorepo: boolean;
  readonly packageManager: string;
  readonly sourceRoot: string;
  readonly mainFile: string;
  /** What `start` needs to pick this app of a monorepo. */
  readonly startArguments: string;
  /** The file that calls `ProtobunnyModule.forRoot` already, if one does. */
  readonly wiring: string | undefined;
}

interface NestProject {
  type?: string;
  sourceRoot?: string;
  entryFile?: string;
  projects?: Record<string, NestProject>;
  monorepo?: boolean;
}

export function readApp(cwd: string, projectName: string | undefined): App {
  const project = readProjectFile(cwd);
  const manifest = project ? readJson(project.path) : {};
  const dependencies = { ...(manifest.devDependencies as object), ...(manifest.dependencies as object) };
  if (!project || !('@nestjs/core' in dependencies)) {
    throw new ProtobunnyError('There is no Nest app here. Run init beside the package.json that lists @nestjs/core.');
  }
  const { directory, settings, isModule } = project;
  const nestCli: NestProject = readJson(join(directory, 'nest-cli.json'));
  const chosen = projectName === undefined ? nestCli : projectOf(nestCli, projectName);
  const sourceRoot = posix.normalize(chosen.sourceRoot ?? 'src');
  const packageManager = packageManagerOf(directory);
  const libraries = Object.values(nestCli.projects ?? {}).filter(({ type }) => type === 'library');
  return {
    directory,
    settings,
    dependencies,
    nestMajor: nestMajorOf(directory, String(dependencies['@nestjs/core'])),
    isModule,
    isMonorepo: nestCli.monorepo === true,
    packageManager,
    sourceRoot,
    mainFile: posix.join(sourceRoot, `${chosen.entryFile ?? 'main'}.ts`),
    startArguments: projectName === undefined ? '' : ` ${packageManager === 'npm' ? '-- ' : ''}${projectName}`,
    wiring: findWiring(directory, [sourceRoot, ...libraries.flatMap((library) => library.sourceRoot ?? [])]),
  };
}

function projectOf({ projects = {} }: NestProject, name: string): NestProject {
  const apps = Object.keys(projects).filter((key) => projects[key]?.type !== 'library');
  if (apps.includes(name)) return projects[name]!;
  const fix = apps.length > 0 ? `Its apps are ${apps.join(', ')}.` : 'Leave --project out.';
  throw new ProtobunnyError(`nest-cli.json has no app "${name}". ${fix}`);
}

function nestMajorOf(directory: string, range: string): string {
  const installed = upwardsFrom(directory)
    .map((at) => join(at, 'node_modules/@nestjs/core/package.json'))
    .find(isFile);
  const major = /\d+/.exec(installed ? String(readJson(installed).version) : range)?.[0];
  if (major === '11' || major === '12') return major;
  throw new ProtobunnyError(`This app has @nestjs/core ${major ?? range}. Install Nest 11 or 12 first.`);
}

/** In a workspace, the root names the package manager. */
function packageManagerOf(directory: string): string {
  for (const at of upwardsFrom(directory)) {
    const named = /^(npm|pnpm|yarn|bun)@/.exec(String(readJson(join(at, 'package.json')).packageManager))?.[1];
    const found = named ?? Object.entries(LOCK_FILES).find(([file]) => existsSync(join(at, file)))?.[1];
    if (found) return found;
  }
  return 'npm';
}

function findWiring(directory: string, roots: readonly string[]): string | undefined {
  return roots
    .filter((root) => isDirectory(join(directory, root)))
    .flatMap((root) => listFiles(join(directory, root), '.ts', false).map((name) => posix.join(root, name)))
    .filter((path) => !/[.-](spec|test)\.ts$/.test(path))
    .find((path) => callsForRoot(join(directory, path)));
}

function callsForRoot(file: string): boolean {
  const text = decodeText(readFileSync(file));
  if (!/ProtobunnyModule\s*\.forRoot/.test(text)) return false;
  // The parser tells a call from a comment.
  return SourceFile.parse(file, text)?.callsOf(FOR_ROOT).length !== 0;
}

function upwardsFrom(directory: string): string[] {
  return dirname(directory) === directory ? [directory] : [directory, ...upwardsFrom(dirname(directory))];
}

function readJson(path: string): Record<string, unknown> {
  try {
    const value: unknown = isFile(path) ? JSON.parse(decodeText(readFileSync(path))) : {};
    return isRecord(value) ? value : {};
  } catch (error) {
    throw new ProtobunnyError(`${path} cannot be read as JSON: ${errorText(error)}. Nothing was changed.`);
  }
}
