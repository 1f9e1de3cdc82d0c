import { createRequire } from 'node:module';
import type * as TypeScript from 'typescript';
import { readSafely } from '../../util/error-text.js';
import { stringLiteral } from '../../codegen/syntax.js';

type Compiler = typeof TypeScript;

/** A file that the app's own TypeScript has parsed. It is only ever added to, so all else stays as its author left it. */
export class SourceFile {
  private readonly insertions: { at: number; text: string }[] = [];

  private constructor(
    readonly ts: Compiler,
    readonly root: TypeScript.SourceFile,
  ) {}

  /** `undefined` for a file with a syntax error, and where TypeScript is missing or has no JavaScript API. */
  static parse(path: string, text: string | undefined): SourceFile | undefined {
    const ts = compilerFor(path);
    if (!ts || text === undefined) return undefined;
    const root = ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true);
    const { parseDiagnostics = [] } = root as { parseDiagnostics?: unknown[] };
    return parseDiagnostics.length === 0 ? new SourceFile(ts, root) : undefined;
  }

  /** With the insertions. `undefined` if they have broken it. */
  get text(): string | undefined {
    const backwards = this.insertions.toSorted((a, b) => a.at - b.at).reverse();
    const edited = backwards.reduce((all, { at, text }) => all.slice(0, at) + text + all.slice(at), this.root.text);
    return SourceFile.parse(this.root.fileName, edited) && edited;
  }

  findAll<Found extends TypeScript.Node>(
    is: (node: TypeScript.Node) => node is Found,
    under: TypeScript.Node = this.root,
  ): Found[] {
    const found = is(under) ? [under] : [];
    under.forEachChild((child) => void found.push(...this.findAll(is, child)));
    return found;
  }

  callsOf(callee: RegExp, under?: TypeScript.Node): TypeScript.CallExpression[] {
    return this.findAll(this.ts.isCallExpression, under).filter(({ expression }) => callee.test(expression.getText()));
  }

  mentions(name: string): boolean {
    return this.findAll(this.ts.isIdentifier).some(({ text }) => text === name);
  }

  /** Where a name is imported from. */
  specifierOf(name: string): string | undefined {
    const specifier = this.findAll(this.ts.isImportSpecifier).find((each) => each.getText() === name);
    return specifier?.parent.parent.parent.moduleSpecifier.getText().slice(1, -1);
  }

  /** False where the name means something else here. */
  addImport(name: string, specifier: string): boolean {
    if (this.mentions(name)) return this.specifierOf(name) === specifier;
    const last = this.findAll(this.ts.isImportDeclaration).at(-1);
    if (!last) return false;
    const trailing = this.ts.getTrailingCommentRanges(this.root.text, last.end)?.at(-1);
    this.insertions.push({ at: trailing?.end ?? last.end, text: `\n${importLine(name, specifier)}` });
    return true;
  }

  /** Above the comments that belong to the statement. */
  addBefore(statement: TypeScript.Statement, lines: readonly string[]): void {
    const at = this.ts.getLeadingCommentRanges(this.root.text, statement.pos)?.[0]?.pos ?? statement.getStart();
    this.insertions.push({ at, text: lines.map((line) => `${line}\n${this.indentAt(at)}`).join('') });
  }

  /** Creates the list if need be. False where a spread or an expression hides what the list holds. */
  addToList(object: TypeScript.ObjectLiteralExpression, key: string, item: string): boolean {
    const { ts } = this;
    if (object.properties.some(ts.isSpreadAssignment)) return false;
    const unquoted = (name = ''): string => name.replace(/['"]/g, '');
    const property = object.properties.find(({ name }) => unquoted(name?.getText()) === unquoted(key));
    if (!property) return this.append(object, object.properties, `${key}: [${item}]`);
    if (!ts.isPropertyAssignment(property) || !ts.isArrayLiteralExpression(property.initializer)) return false;
    return this.append(property.initializer, property.initializer.elements, item);
  }

  /** For a call that has none. */
  addArgument(call: TypeScript.CallExpression, argument: string): void {
    const at = call.arguments.pos;
    this.insertions.push({ at, text: argument.replaceAll('\n', `\n${this.indentAt(at)}`) });
  }

  private append(list: TypeScript.Node, members: readonly TypeScript.Node[], item: string): true {
    const last = members.at(-1);
    const at = last?.end ?? list.getStart() + 1;
    const isTall = last !== undefined && this.root.text.slice(list.getStart(), last.getStart()).includes('\n');
    const indent = this.indentAt((last ?? list).getStart());
    const follows = last !== undefined || this.insertions.some((insertion) => insertion.at === at);
    const text = item.replaceAll('\n', `\n${indent}`);
    this.insertions.push({ at, text: follows ? `,${isTall ? `\n${indent}` : ' '}${text}` : text });
    return true;
  }

  private indentAt(position: number): string {
    const { text } = this.root;
    return /^[ \t]*/.exec(text.slice(text.lastIndexOf('\n', position) + 1))![0];
  }
}

export function importLine(name: string, specifier: string): string {
  return `import { ${name} } from ${stringLiteral(specifier)};`;
}

function compilerFor(path: string): Compiler | undefined {
  const load = (from: string): Partial<Compiler> | undefined =>
    readSafely(() => createRequire(from)('typescript') as Compiler, undefined);
  const ts = load(path) ?? load(import.meta.url);
  return ts?.createSourceFile ? (ts as Compiler) : undefined;
}
