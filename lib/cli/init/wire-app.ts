import { join, posix } from 'node:path';
import type { ObjectLiteralElement } from 'typescript';
import type { Backend } from '../../backends/built-in.js';
import { FOR_ROOT, type App } from './app.js';
import { PACKAGE } from './packages.js';
import type { Plan } from './plan.js';
import { importLine, SourceFile } from './source-file.js';

/** The scaffold's own tests start the whole app, and must not need a broker. Nothing else falls back to memory. */
const TESTS_IN_MEMORY = `{
  // Tests run in memory. The app itself needs the broker that package.json names.
  backend: process.env.NODE_ENV === 'test' ? 'memory' : undefined,
}`;

/** Adds `forRoot` and the first controller to the root module, and starts the handlers. Returns whether it could do both. */
export async function wireApp(
  app: App,
  plan: Plan,
  backend: Backend | undefined,
  controller?: string,
): Promise<boolean> {
  const forRoot = { list: 'imports', item: forRootOf(backend), name: 'ProtobunnyModule', from: PACKAGE };
  const additions = [forRoot];
  const path = app.rootModule;
  if (controller && path) {
    const from = specifierOf(app, path, controller);
    additions.push({ list: 'controllers', item: 'HelloController', name: 'HelloController', from });
  }
  // A module in a library must not import from the app.
  const source = path?.startsWith(`${app.sourceRoot}/`) || app.sourceRoot === '.' ? open(app, plan, path) : undefined;
  const calls = source?.callsOf(/^Module$/) ?? [];
  const metadata = calls.length === 1 ? calls[0]!.arguments[0] : undefined;
  const isEdited =
    metadata !== undefined &&
    source!.ts.isObjectLiteralExpression(metadata) &&
    additions.every(
      ({ list, item, name, from }) => source!.addImport(name, from) && source!.addToList(metadata, list, item),
    );
  const text = isEdited ? source!.text : undefined;
  if (text && (isStarted(app, plan) || startedMain(app, plan))) {
    await plan.write(path!, text, additions.map(({ name }) => name).join(' and '));
    await wireMain(app, plan);
    return true;
  }
  plan.leave(`Add this to the root module${path ? ` (${plan.show(path)})` : ''}:`, [
    importLine(forRoot.name, forRoot.from),
    ...`imports: [${forRoot.item}],`.split('\n'),
  ]);
  if (!isStarted(app, plan)) leaveMain(app, plan);
  return false;
}

/** Starts the handlers in main.ts. */
export async function wireMain(app: App, plan: Plan): Promise<void> {
  if (isStarted(app, plan)) return;
  const text = startedMain(app, plan);
  if (text) await plan.write(app.mainFile, text, 'starts the handlers, and drains them at shutdown');
  else leaveMain(app, plan);
}

function isStarted(app: App, plan: Plan): boolean {
  return [...app.sources].some(
    ([path, text]) =>
      text.includes('.microservice') && open(app, plan, path)?.callsOf(/^ProtobunnyModule\.microservice$/).length,
  );
}

function startedMain(app: App, plan: Plan): string | undefined {
  const source = open(app, plan, app.mainFile);
  return source && startHandlers(source) ? source.text : undefined;
}

function leaveMain({ mainFile }: App, plan: Plan): void {
  plan.leave(`Add this to ${plan.show(mainFile)}, before app.listen():`, [
    importLine('ProtobunnyModule', PACKAGE),
    ...Object.values(startLines('app')),
    '// Or, in a worker with no HTTP: NestFactory.createMicroservice(AppModule, ProtobunnyModule.microservice())',
  ]);
}

/** The `prefix` that the app's own default connection gives: its text, or `null` where it may be computed. */
export function prefixInCode(app: App, plan: Plan): string | null | undefined {
  const source = open(app, plan, app.wiring);
  if (!source) return undefined;
  const { ts } = source;
  const options = source
    .callsOf(FOR_ROOT)
    .map((call) => call.arguments[0])
    .find((each) => !(each && ts.isObjectLiteralExpression(each) && each.properties.some(isNamed('name'))));
  if (!options) return undefined;
  const prefix = source.findAll(ts.isObjectLiteralElement, options).find(isNamed('prefix'));
  if (!prefix)
    return ts.isObjectLiteralExpression(options) && !options.properties.some(ts.isSpreadAssignment) ? undefined : null;
  return ts.isPropertyAssignment(prefix) && ts.isStringLiteralLike(prefix.initializer) ? prefix.initializer.text : null;
}

function isNamed(wanted: string): (property: ObjectLiteralElement) => boolean {
  return ({ name }) => name?.getText() === wanted;
}

/** For a broker that is chosen later. Options of the user's own are never changed, so that user is shown the lines. */
export async function keepTestsInMemory(app: App, wiring: string, plan: Plan, backend: Backend): Promise<void> {
  if (backend === 'memory') return;
  const source = open(app, plan, wiring);
  const bare = source?.callsOf(/^ProtobunnyModule\s*\.forRoot$/).find((call) => call.arguments.length === 0);
  if (bare) source!.addArgument(bare, TESTS_IN_MEMORY);
  const text = bare && source!.text;
  if (text) return plan.write(wiring, text, 'keeps the tests in memory');
  const heading = `To run the app on ${backend} and its tests in memory, import this in ${plan.show(wiring)}:`;
  plan.leave(heading, forRootOf(backend).split('\n'));
}

/** How the file `from` imports the file `target`. */
export function specifierOf({ isModule }: App, from: string, target: string): string {
  const path = posix.relative(posix.dirname(from), target).replace(/^(?!\.\.\/)/, './');
  return isModule ? path.replace(/\.ts$/, '.js') : path.replace(/(\/index)?\.ts$/, '');
}

function forRootOf(backend: Backend | undefined): string {
  return `ProtobunnyModule.forRoot(${backend === undefined || backend === 'memory' ? '' : TESTS_IN_MEMORY})`;
}

function startLines(name: string): Record<string, string> {
  return {
    'ProtobunnyModule.microservice': `${name}.connectMicroservice(ProtobunnyModule.microservice());`,
    enableShutdownHooks: `${name}.enableShutdownHooks();`,
    startAllMicroservices: `await ${name}.startAllMicroservices();`,
  };
}

/** Knows `const app = await NestFactory.create(…)`, followed in the same block by the call that starts it. */
function startHandlers(source: SourceFile): boolean {
  const { ts } = source;
  const creations = source.callsOf(/^NestFactory\.create\w*$/);
  const awaited = creations[0]?.expression.getText() === 'NestFactory.create' ? creations[0].parent : undefined;
  if (creations.length !== 1 || !awaited || !ts.isAwaitExpression(awaited)) return false;
  const declaration = awaited.parent;
  if (!ts.isVariableDeclaration(declaration) || !/^\w+$/.test(declaration.name.getText())) return false;
  const name = declaration.name.getText();
  const block = declaration.parent.parent.parent;
  if (!ts.isBlock(block) && !ts.isSourceFile(block)) return false;
  const starts = new RegExp(`^${name}\\.(listen|init|startAllMicroservices)$`);
  const start = block.statements.find((statement) => source.callsOf(starts, statement).length > 0);
  if (!start || start.pos < declaration.end) return false;
  // A startAllMicroservices() inside an `if` might never start our handlers, so the user must place the lines.
  const [startsAll] = source.callsOf(/\.startAllMicroservices$/);
  if (startsAll && !(ts.isExpressionStatement(start) && start.pos <= startsAll.pos && startsAll.end <= start.end)) {
    return false;
  }
  const missing = Object.entries(startLines(name)).filter(([call]) => !source.mentions(call));
  source.addBefore(
    start,
    missing.map(([, line]) => line),
  );
  return source.addImport('ProtobunnyModule', PACKAGE);
}

function open({ directory }: App, plan: Plan, path: string | undefined): SourceFile | undefined {
  return path === undefined ? undefined : SourceFile.parse(join(directory, path), plan.read(path));
}
