import { join } from 'node:path';
import type { Expression, Node, ObjectLiteralExpression } from 'typescript';
import type { Environment } from '../../config/broker-url.js';
import type { App } from './app.js';
import { SourceFile } from './source-file.js';

export const UNKNOWN = Symbol('unknown');
type Value = string | number | undefined | typeof UNKNOWN;

const MAX_DEPTH = 20;

/** Tells the value of an expression without running the app, where literals, constants and the environment decide it. */
export class Constants {
  /** @param env `undefined` where the app loads variables from somewhere that we do not know. */
  constructor(
    private readonly app: App,
    private readonly env: Environment | undefined,
  ) {}

  valueOf(source: SourceFile, node: Expression | undefined, depth = 0): Value {
    if (!node) return undefined;
    if (depth > MAX_DEPTH) return UNKNOWN;
    const { ts } = source;
    const of = (part: Expression | undefined): Value => this.valueOf(source, part, depth + 1);
    if (ts.isStringLiteralLike(node)) return node.text;
    if (ts.isNumericLiteral(node)) return Number(node.text);
    if (ts.isParenthesizedExpression(node) || ts.isAsExpression(node) || ts.isNonNullExpression(node)) {
      return of(node.expression);
    }
    if (ts.isIdentifier(node)) {
      const initializer = initializerOf(source, node.text);
      return initializer ? of(initializer) : UNKNOWN;
    }
    if (ts.isPrefixUnaryExpression(node) && node.operator === ts.SyntaxKind.PlusToken)
      return numberOf(of(node.operand));
    if (ts.isConditionalExpression(node)) {
      const condition = of(node.condition);
      return condition === UNKNOWN ? UNKNOWN : of(condition ? node.whenTrue : node.whenFalse);
    }
    if (ts.isBinaryExpression(node)) {
      const left: Value = of(node.left);
      const operator = node.operatorToken.getText();
      if (operator === '??') return left ?? of(node.right);
      return operator === '||' ? left || of(node.right) : UNKNOWN;
    }
    if (ts.isCallExpression(node)) {
      const callee = node.expression.getText();
      const first: Value = of(node.arguments[0]);
      if (/^(Number|(Number\.)?parseInt)$/.test(callee)) return numberOf(first);
      if (!/config[^]*\.get(OrThrow)?$/i.test(callee) || typeof first !== 'string') return UNKNOWN;
      const fallback = node.arguments.slice(1).find((each) => !ts.isObjectLiteralExpression(each));
      return this.setting(first, depth + 1) ?? of(fallback);
    }
    const variable = /^process\.env(?:\.(\w+)|\[['"](\w+)['"]\])$/.exec(node.getText());
    return variable ? this.variable((variable[1] ?? variable[2])!) : UNKNOWN;
  }

  /** What `ConfigService` gives: a variable, or a key of a namespace from `registerAs`. */
  private setting(key: string, depth: number): Value {
    // A schema or a factory may give the variable a default.
    if (/^[A-Z_\d]+$/.test(key)) return this.variable(key) ?? (this.isDeclared(key) ? UNKNOWN : undefined);
    const [namespace, name, deeper] = key.split('.');
    if (name === undefined || deeper !== undefined) return UNKNOWN;
    for (const [path, text] of this.app.sources) {
      const source = text.includes('registerAs') ? SourceFile.parse(join(this.app.directory, path), text) : undefined;
      const call = source
        ?.callsOf(/^registerAs$/)
        .find((each) => this.valueOf(source, each.arguments[0]) === namespace);
      if (!source || !call) continue;
      const found = source
        .findAll(source.ts.isObjectLiteralExpression, call)
        .flatMap((each) => propertyOf(source, each, name) ?? []);
      return found.length === 1 ? this.valueOf(source, found[0], depth) : UNKNOWN;
    }
    return UNKNOWN;
  }

  private isDeclared(key: string): boolean {
    const declaration = new RegExp(`\\b${key}[?!]?\\s*[:=]|\\b(validationSchema|validate|load)\\s*[:,]`);
    return [...this.app.sources.values()].some((text) => text.includes('ConfigModule') && declaration.test(text));
  }

  private variable(name: string): Value {
    return this.env ? this.env[name] : UNKNOWN;
  }
}

export function propertyOf({ ts }: SourceFile, object: ObjectLiteralExpression, key: string): Expression | undefined {
  const property = object.properties.find(({ name }) => name?.getText() === key);
  if (property && ts.isShorthandPropertyAssignment(property)) return property.name;
  return property && ts.isPropertyAssignment(property) ? property.initializer : undefined;
}

/** That of the file's only constant of this name. */
function initializerOf(source: SourceFile, name: string): Expression | undefined {
  const { ts } = source;
  const declares = (node: Node): node is Node =>
    (ts.isVariableDeclaration(node) || ts.isParameter(node) || ts.isBindingElement(node)) &&
    node.name.getText() === name;
  const [only, other] = source.findAll(declares);
  const isConstant = only && !other && ts.isVariableDeclaration(only) && only.parent.flags & ts.NodeFlags.Const;
  return isConstant ? only.initializer : undefined;
}

function numberOf(value: Value): Value {
  return value === UNKNOWN ? UNKNOWN : Number(value);
}
