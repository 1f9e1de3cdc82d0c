import { join, posix } from 'node:path';
import { file as findFile } from 'empathic/find';
import { detect } from 'package-manager-detector/detect';
import { readJsonObject, readProjectFile, type ProjectSettings } from '../../config/project-file.js';
import { isFile, listFiles } from '../../codegen/files.js';
import { ProtobunnyError } from '../../message/index.js';
import { readTextFile } from '../../util/text-file.js';
import { SourceFile } from './source-file.js';

export const FOR_ROOT = /^ProtobunnyModule\s*\.forRoot(Async)?$/;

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

export async function readApp(cwd: string, projectName: string | undefined): Promise<App> {
  const project = readProjectFile(cwd);
  const manifest = project ? readJsonObject(project.path) : {};
  const dependencies = { ...(manifest.devDependencies as object), ...(manifest.dependencies as object) };
  if (!project || !('@nestjs/core' in dependencies)) {
    throw new ProtobunnyError('There is no Nest app here. Run init beside the package.json that lists @nestjs/core.');
  }
  const { directory, settings, isModule } = project;
  const nestCliFile = join(directory, 'nest-cli.json');
  const nestCli: NestProject = isFile(nestCliFile) ? readJsonObject(nestCliFile) : {};
  const chosen = projectName === undefined ? nestCli : projectOf(nestCli, projectName);
  const sourceRoot = posix.normalize(chosen.sourceRoot ?? 'src');
  const packageManager = await packageManagerOf(directory);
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
  const installed = findFile('node_modules/@nestjs/core/package.json', { cwd: directory });
  const major = /\d+/.exec(installed ? String(readJsonObject(installed).version) : range)?.[0];
  if (major === '11' || major === '12') return major;
  throw new ProtobunnyError(`This app has @nestjs/core ${major ?? range}. Install Nest 11 or 12 first.`);
}

async function packageManagerOf(directory: string): Promise<string> {
  const found = await detect({ cwd: directory, packageJsonParser: (_, path) => readJsonObject(path) });
  return found && ['pnpm', 'yarn', 'bun'].includes(found.name) ? found.name : 'npm';
}

function findWiring(directory: string, roots: readonly string[]): string | undefined {
  return roots
    .flatMap((root) => listFiles(join(directory, root), '.ts', false).map((name) => posix.join(root, name)))
    .filter((path) => !/[.-](spec|test)\.ts$/.test(path))
    .find((path) => callsForRoot(join(directory, path)));
}

function callsForRoot(file: string): boolean {
  const text = readTextFile(file);
  if (!/ProtobunnyModule\s*\.forRoot/.test(text)) return false;
  // The parser tells a call from a comment.
  return SourceFile.parse(file, text)?.callsOf(FOR_ROOT).length !== 0;
}
