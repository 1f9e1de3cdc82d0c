import { join, posix, resolve } from 'node:path';
import { isFile, listFiles } from '../../codegen/files.js';
import { generateCode, LOCK_NAME, planChanges, planLock } from '../../codegen/index.js';
import { HEADER } from '../../codegen/syntax.js';
import type { Backend } from '../../backends/built-in.js';
import { DEFAULT_PREFIX } from '../../config/project-file.js';
import { readTextFile } from '../../util/text-file.js';
import { DEFAULT_OUTPUT, refuseBreaking } from '../generation.js';
import type { App } from './app.js';
import { HELLO_PROTO, helloController } from './first-handler.js';
import { ignoreOutput } from './ignores.js';
import { editManifest } from './manifest.js';
import { BACKENDS } from './packages.js';
import type { Plan } from './plan.js';
import { keepTestsInMemory, prefixInCode, specifierOf, wireApp, wireMain } from './wire-app.js';

interface Choices {
  readonly backend: Backend | undefined;
  readonly prefix: string | undefined;
}

interface Setup {
  /** False where the user must wire the app up first. The plan then holds the steps, and must not be applied. */
  readonly isPossible: boolean;
  /** Whether there are `.proto` files to generate from. */
  readonly hasSchema: boolean;
  readonly hasFirstHandler: boolean;
  /** The prefix in the app's code is copied to package.json. That is new to the lock, but changes no topic. */
  readonly copiesPrefix: boolean;
}

/** Decides on every change. An app that uses the library already keeps its broker and its prefix. */
export async function planSetup(app: App, plan: Plan, choices: Choices): Promise<Setup> {
  const { messagesDirectory = schemaFolderOf(app), output = outputFolderOf(app) } = app.settings;
  const folders = [messagesDirectory].flat();
  const hasOwnSchema = folders.some((folder) => textsIn(app, folder, '.proto').length > 0);
  const prefix = prefixOf(app, plan, choices);
  const copiesPrefix = hasOwnSchema && prefix !== undefined && prefix === prefixInCode(app, plan);
  if (hasOwnSchema) tryGenerating(app, folders, output, copiesPrefix ? undefined : prefix);

  const controller = posix.join(app.sourceRoot, 'hello.controller.ts');
  const hasSchema = hasOwnSchema || (!app.wiring && folders.length > 0);
  const hasFirstHandler = hasSchema && !hasOwnSchema && !plan.has(controller);
  if (hasSchema && !hasOwnSchema) await plan.write(posix.join(folders[0]!, 'hello.proto'), HELLO_PROTO, 'a first task');
  if (hasFirstHandler) {
    const generated = specifierOf(app, controller, posix.join(output, 'hello/tasks/index.ts'));
    await plan.write(controller, helloController(generated), 'publishes and handles it');
  }

  // In a monorepo, a second app takes the backend that package.json names for the first.
  const backend = choices.backend ?? BACKENDS.find((name) => name === app.settings.backend);
  if (app.wiring) {
    if (choices.backend && choices.backend !== app.settings.backend)
      await keepTestsInMemory(app, app.wiring, plan, choices.backend);
    await wireMain(app, plan);
  } else if (!(await wireApp(app, plan, backend, hasFirstHandler ? controller : undefined))) {
    const first = posix.join(folders[0] ?? 'proto', 'hello.proto');
    if (!hasOwnSchema) plan.leave(`Create a first task, as ${plan.show(first)}:`, HELLO_PROTO.trimEnd().split('\n'));
    return { isPossible: false, hasSchema, hasFirstHandler, copiesPrefix };
  }
  const folderSettings = hasSchema
    ? { messagesDirectory: app.settings.messagesDirectory ? undefined : folders[0], output }
    : {};
  await editManifest(app, plan, { ...folderSettings, backend: choices.backend, prefix }, hasSchema);
  if (hasSchema) await ignoreOutput(app, plan, posix.normalize(output).replace(/\/$/, ''));
  return { isPossible: true, hasSchema, hasFirstHandler, copiesPrefix };
}

/** package.json is the place that both the app and the CLI read. */
function prefixOf(app: App, plan: Plan, { prefix }: Choices): string | undefined {
  const inCode = prefixInCode(app, plan);
  if (inCode === null || (inCode !== undefined && prefix !== undefined && inCode !== prefix)) {
    plan.leave(`The CLI cannot see a prefix that ${plan.show(app.wiring!)} sets. Move it to package.json:`, [
      `"protobunny": { "prefix": "${prefix ?? '…'}" }`,
    ]);
    return undefined;
  }
  return prefix ?? app.settings.prefix ?? inCode ?? (app.wiring ? undefined : DEFAULT_PREFIX);
}

/** A `proto` folder with services belongs to the app's gRPC. Nx notices a change only inside the project. */
function schemaFolderOf(app: App): string {
  if (isGenerated(app)) return 'proto';
  const [usual, other] = ['proto', 'messages'].map((name) => posix.join(app.nxFile ? app.root : '.', name));
  const hasServices = textsIn(app, usual!, '.proto').some((text) => /^\s*service\s/m.test(text));
  return hasServices && (!app.wiring || textsIn(app, other!, '.proto').length > 0) ? other! : usual!;
}

/** Whether the app has generated its code with the default folders. */
function isGenerated(app: App): boolean {
  const hasLock = isFile(join(app.directory, LOCK_NAME));
  return (
    app.wiring !== undefined && (hasLock || textsIn(app, DEFAULT_OUTPUT, '.ts').some((text) => text.startsWith(HEADER)))
  );
}

/** Takes the second choice where another generator already writes to the first. */
function outputFolderOf(app: App): string {
  if (isGenerated(app)) return DEFAULT_OUTPUT;
  const folders = app.isMonorepo
    ? ['libs/messages/src', 'libs/protobunny/src']
    : ['generated', 'protobunny'].map((name) => posix.join(app.sourceRoot, name));
  return textsIn(app, folders[0]!, '').every((text) => text.startsWith(HEADER)) ? folders[0]! : folders[1]!;
}

/** Throws before anything is changed, since from now on a schema that does not generate would stop the build. */
function tryGenerating(
  { directory, settings }: App,
  folders: readonly string[],
  output: string,
  newPrefix: string | undefined,
): void {
  const inApp = (folder: string): string => resolve(directory, folder);
  const importDirectories = [settings.importDirectories ?? []].flat().map(inApp);
  const input = { includeDirectories: folders.map(inApp), importDirectories };
  const { files, sources } = generateCode(input, 'js');
  planChanges(inApp(output), files);
  const prefix = newPrefix ?? settings.prefix ?? DEFAULT_PREFIX;
  const run = { ...input, projectDirectory: directory, output: inApp(output), isProjectOutput: true, prefix };
  refuseBreaking(planLock(sources, run), 'make the change by hand and run');
}

function textsIn({ directory }: App, folder: string, extension: string): string[] {
  const root = resolve(directory, folder);
  return listFiles(root, extension, true).map((name) => readTextFile(join(root, name)));
}
