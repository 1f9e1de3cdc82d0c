import { join, posix } from 'node:path';
import { file as findFile } from 'empathic/find';
import { detect } from 'package-manager-detector/detect';
import { readJsonObject, readProjectFile, type ProjectSettings } from '../../config/project-file.js';
import { isFile, listFiles, portablePath } from '../../codegen/files.js';
import { ProtobunnyError } from '../../message/index.js';
import { readTextFile } from '../../util/text-file.js';
import { display } from '../generation.js';
import { locateApp, NO_APP, workspaceAround } from './locate.js';
import { microservicesFor } from './nest-version.js';
import { rootModuleOf } from './root-module.js';
import { SourceFile } from './source-file.js';

export const FOR_ROOT = /^ProtobunnyModule\s*\.forRoot(Async)?$/;

/** What `init` knows of an app. Paths are relative to `directory`, with forward slashes. */
export interface App {
  readonly name: string;
  /** That of its package.json. */
  readonly directory: string;
  /** The app's own folder, which is `.` unless several apps share the package.json. */
  readonly root: string;
  /** The root of its workspace, if it is in one. */
  readonly workspace: string | undefined;
  /** The file with its targets, where Nx builds it. */
  readonly nxFile: string | undefined;
  readonly settings: ProjectSettings;
  readonly scripts: Readonly<Record<string, unknown>>;
  readonly dependencies: Readonly<Record<string, unknown>>;
  /** Those of the workspace's root. */
  readonly sharedDependencies: Readonly<Record<string, unknown>>;
  /** The versions of `@nestjs/microservices` that fit its Nest. */
  readonly microservices: string;
  readonly isModule: boolean;
  /** Whether it is one of the apps of a Nest monorepo. */
  readonly isMonorepo: boolean;
  /** Whether `nest start` needs its name. */
  readonly needsName: boolean;
  readonly packageManager: string;
  readonly isYarnClassic: boolean;
  readonly sourceRoot: string;
  /** The app's code and that of its Nest libraries, without tests. */
  readonly sources: ReadonlyMap<string, string>;
  readonly mainFile: string;
  /** The file of the module that the main file starts. */
  readonly rootModule: string | undefined;
  /** The file that calls `ProtobunnyModule.forRoot` already, if one does. */
  readonly wiring: string | undefined;
}

export async function readApp(cwd: string, projectName: string | undefined): Promise<App> {
  const location = locateApp(cwd, projectName);
  const { directory, settings, isModule, path } = readProjectFile(location.root)!;
  const inApp = (absolute: string): string => portablePath(directory, absolute);
  const workspace = workspaceAround(directory);
  const dependencies = dependenciesIn(directory);
  const sharedDependencies = workspace === undefined ? {} : dependenciesIn(workspace);
  const hasMain = isFile(location.mainFile);
  const range = dependencies['@nestjs/core'] ?? (hasMain ? sharedDependencies['@nestjs/core'] : undefined);
  if (typeof range !== 'string') throw new ProtobunnyError(NO_APP);
  if (!hasMain) {
    throw new ProtobunnyError(
      `${display(location.mainFile)} does not exist, so nothing was changed. Run init in the app's folder, ` +
        'or name its sourceRoot and entryFile in nest-cli.json.',
    );
  }
  const rootModule = rootModuleOf(location);
  const files = [location.sourceRoot, ...(location.nest?.libraries ?? [])]
    .flatMap((root) => listFiles(root, '.ts', false).map((name) => join(root, name)))
    .filter((file) => !/[.-](spec|test)\.ts$/.test(file))
    .concat(location.mainFile, rootModule ?? []);
  const sources = new Map(files.map((file) => [inApp(file), readTextFile(file)]));
  const manager = await detect({ cwd: directory, packageJsonParser: (_, path) => readJsonObject(path) });
  return {
    name: location.name,
    directory,
    root: inApp(location.root),
    workspace: workspace && inApp(workspace),
    nxFile: location.nxFile && inApp(location.nxFile),
    settings,
    scripts: { ...(readJsonObject(path).scripts as object) },
    dependencies,
    sharedDependencies,
    microservices: microservicesFor(directory, range),
    isModule,
    isMonorepo: location.nest !== undefined && location.root !== directory,
    needsName: location.nest?.isDefault === false,
    packageManager: manager && ['pnpm', 'yarn', 'bun'].includes(manager.name) ? manager.name : 'npm',
    isYarnClassic: manager?.agent === 'yarn' && !findFile('.yarnrc.yml', { cwd: directory }),
    sourceRoot: inApp(location.sourceRoot),
    sources,
    mainFile: inApp(location.mainFile),
    rootModule: rootModule && inApp(rootModule),
    wiring: [...sources].find(([path, text]) => callsForRoot(join(directory, path), text))?.[0],
  };
}

/** A file of the workspace's root. */
export function inWorkspace({ workspace = '.' }: App, name: string): string {
  return posix.join(workspace, name);
}

function dependenciesIn(directory: string): Record<string, unknown> {
  const path = join(directory, 'package.json');
  const { devDependencies, dependencies } = isFile(path) ? readJsonObject(path) : ({} as Record<string, unknown>);
  return { ...(devDependencies as object), ...(dependencies as object) };
}

function callsForRoot(file: string, text: string): boolean {
  if (!/ProtobunnyModule\s*\.forRoot/.test(text)) return false;
  // The parser tells a call from a comment.
  return SourceFile.parse(file, text)?.callsOf(FOR_ROOT).length !== 0;
}
