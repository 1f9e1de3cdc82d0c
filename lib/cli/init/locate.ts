import { readdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { up as foldersUp } from 'empathic/walk';
import { isFile, isInside } from '../../codegen/files.js';
import { readJsonObject } from '../../config/project-file.js';
import { ProtobunnyError } from '../../message/index.js';
import { readSafely } from '../../util/error-text.js';
import { readTextFile } from '../../util/text-file.js';
import { display } from '../generation.js';

export const NO_APP = 'There is no Nest app here. Run init beside the package.json that lists @nestjs/core.';
const SEARCH_DEPTH = 4;
const NOT_SOURCE = /^(\.|(node_modules|dist|build|coverage|tmp|src)$)/;

/** Where an app is. Paths are absolute. */
export interface Location {
  readonly name: string;
  readonly root: string;
  readonly sourceRoot: string;
  readonly mainFile: string;
  /** Set for an app of a Nest monorepo. */
  readonly nest?: { readonly isDefault: boolean; readonly libraries: readonly string[] };
  /** Set where Nx builds the app: the file with its targets. */
  readonly nxFile?: string;
}

interface NestProject {
  type?: string;
  root?: string;
  sourceRoot?: string;
  entryFile?: string;
  projects?: Record<string, NestProject>;
}

interface NxProject {
  name?: string;
  sourceRoot?: string;
  targets?: { build?: { options?: { main?: string } } };
}

/** The app that is named, else the one around the working directory, else the default or only one. */
export function locateApp(cwd: string, name: string | undefined): Location {
  const home = foldersUp(cwd).find((folder) => isFile(join(folder, 'package.json')));
  if (home === undefined) throw new ProtobunnyError(NO_APP);
  const workspace = workspaceAround(home);
  const folders = home === workspace ? projectFolders(home, SEARCH_DEPTH) : [home];
  const apps = folders.flatMap((folder) => appsIn(folder, workspace, folder === home && home !== workspace));
  if (apps.length === 0) throw new ProtobunnyError(NO_APP);
  const names = apps.map((app) => app.name).join(', ');
  if (name !== undefined) {
    const named = apps.filter((app) => app.name === name || app.root === resolve(cwd, name));
    if (named.length === 1) return named[0]!;
    if (named.length > 1) throw severalApps(named.map(({ root }) => display(root)));
    throw new ProtobunnyError(`This project has no app "${name}". Its apps are ${names}.`);
  }
  const around = apps.filter(({ root }) => isInside(root, cwd)).sort((a, b) => b.root.length - a.root.length)[0];
  const isMonorepo = isFile(join(home, 'nest-cli.json'));
  const chosen = around ?? (apps.length === 1 ? apps[0] : apps.find(({ nest }) => isMonorepo && nest?.isDefault));
  if (chosen) return chosen;
  throw severalApps(apps.map((app) => app.name));
}

function severalApps(names: readonly string[]): ProtobunnyError {
  return new ProtobunnyError(
    `There are several Nest apps here, so nothing was changed. Run init again with --project and one of: ${names.join(', ')}.`,
  );
}

/** The root of the Nx, pnpm, npm, Yarn or Bun workspace that holds a folder. */
export function workspaceAround(directory: string): string | undefined {
  return foldersUp(directory).find(
    (folder) =>
      ['nx.json', 'pnpm-workspace.yaml'].some((name) => isFile(join(folder, name))) ||
      readSafely(() => 'workspaces' in readJsonObject(join(folder, 'package.json')), false),
  );
}

function projectFolders(folder: string, depth: number): string[] {
  const entries = readSafely(() => readdirSync(folder, { withFileTypes: true }), []);
  const below = entries.filter((entry) => depth > 0 && entry.isDirectory() && !NOT_SOURCE.test(entry.name));
  return [
    ...(entries.some(({ name }) => name === 'package.json' || name === 'project.json') ? [folder] : []),
    ...below.flatMap(({ name }) => projectFolders(join(folder, name), depth - 1)),
  ];
}

/** @param isMeant The user is in this package, so it counts even if its main file does not look like Nest's. */
function appsIn(folder: string, workspace: string | undefined, isMeant: boolean): Location[] {
  const read = (name: string): Record<string, unknown> | undefined => {
    const path = join(folder, name);
    if (!isFile(path)) return undefined;
    return isMeant ? readJsonObject(path) : readSafely(() => readJsonObject(path), {});
  };
  const nestCli: NestProject | undefined = read('nest-cli.json');
  const nestApps = nestCli ? monorepoApps(folder, nestCli) : [];
  if (nestApps.length > 0) return nestApps;

  const manifest = (read('package.json') ?? {}) as { name?: string; nx?: NxProject };
  const isNx = workspace !== undefined && isFile(join(workspace, 'nx.json'));
  const projectJson: NxProject | undefined = isNx ? read('project.json') : undefined;
  const nx = projectJson ?? (isNx && manifest.nx?.targets ? manifest.nx : undefined);
  const sourceRoot = nx?.sourceRoot
    ? resolve(workspace!, nx.sourceRoot)
    : resolve(folder, nestCli?.sourceRoot ?? 'src');
  const main = nx?.targets?.build?.options?.main;
  const mainFile = main ? resolve(workspace!, main) : join(sourceRoot, `${nestCli?.entryFile ?? 'main'}.ts`);
  const isApp = isFile(mainFile) && (nestCli !== undefined || /nest/i.test(readTextFile(mainFile)));
  if (!isApp && !isMeant) return [];
  const nxFile = nx && join(folder, projectJson ? 'project.json' : 'package.json');
  return [{ name: nx?.name ?? manifest.name ?? basename(folder), root: folder, sourceRoot, mainFile, nxFile }];
}

function monorepoApps(folder: string, { projects = {}, ...defaults }: NestProject): Location[] {
  const sourceRootOf = ({ sourceRoot = 'src' }: NestProject): string => resolve(folder, sourceRoot);
  const libraries = Object.values(projects).filter(({ type }) => type === 'library');
  const apps = Object.entries(projects).filter(([, project]) => !libraries.includes(project));
  // A standard app that has libraries is not among the projects.
  const isListed = apps.some(([, project]) => sourceRootOf(project) === sourceRootOf(defaults));
  const hasOwn = isFile(join(sourceRootOf(defaults), `${defaults.entryFile ?? 'main'}.ts`));
  if (!isListed && hasOwn && Object.keys(projects).length > 0) apps.unshift([basename(folder), defaults]);
  return apps.map(([name, project]) => {
    const sourceRoot = sourceRootOf(project);
    return {
      name,
      root: project.root === undefined ? dirname(sourceRoot) : resolve(folder, project.root),
      sourceRoot,
      mainFile: join(sourceRoot, `${project.entryFile ?? defaults.entryFile ?? 'main'}.ts`),
      nest: { isDefault: sourceRoot === sourceRootOf(defaults), libraries: libraries.map(sourceRootOf) },
    };
  });
}
