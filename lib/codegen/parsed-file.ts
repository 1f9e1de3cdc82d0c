import protobuf, { type Namespace, type ReflectionObject } from 'protobufjs';
import { reasonOf } from '../message/errors.js';
import { SchemaError } from './schema.error.js';

// protobufjs silently drops whatever is named `__proto__`, so it parses that name under a stand-in.
const STAND_IN = '__proto__stand_in__';

/** The name, or comment, as the file has it. */
export function asWritten(text: string): string {
  return text.replaceAll(STAND_IN, '__proto__');
}

interface Token {
  text: string;
  line: number;
}

/** One file as protobufjs parses it, with no name resolved, and what the parser does not report about it. */
export class ParsedFile {
  readonly package: string;
  /** `proto2`, `proto3`, or the year of an edition. */
  readonly edition: string;
  readonly imports: string[];
  readonly declarations: ReflectionObject[];
  private readonly text: string;

  constructor(
    readonly name: string,
    readonly path: string,
    text: string,
  ) {
    this.text = text.replace(/\r\n?/g, '\n');
    try {
      const source = this.text.replace(/\b__proto__\b/g, STAND_IN);
      const parsed = protobuf.parse(source, new protobuf.Root(), { keepCase: true, alternateCommentMode: true });
      const scope: Namespace = parsed.package ? parsed.root.define(parsed.package) : parsed.root;
      this.package = asWritten(parsed.package ?? '');
      this.imports = [...(parsed.imports ?? []), ...(parsed.weakImports ?? [])].map(asWritten);
      this.declarations = scope.nestedArray;
    } catch (error) {
      const [, cause = '', line] = /^(.*?)(?: \(line (\d+)\))?$/s.exec(asWritten(reasonOf(error))) ?? [];
      throw new SchemaError(path, line ? Number(line) : undefined, cause.replace("token 'null'", 'end of file'));
    }
    const [keyword, , , value] = this.tokens(4).map((token) => token.text);
    this.edition = (keyword === 'syntax' || keyword === 'edition') && value ? value : 'proto2';
  }

  /** An error at a declaration, given by its names from the outermost message down. */
  errorAt(names: string[], cause: string): SchemaError {
    return new SchemaError(this.path, this.tokensFrom(names)[0]?.line, cause);
  }

  lineOfImport(name: string): number | undefined {
    return this.tokens().find((token) => token.text === name)?.line;
  }

  /** A field's integer default with all its digits, which the parser rounds. */
  exactDefault(names: string[]): bigint {
    const tokens = this.tokensFrom(names);
    const at = tokens.findIndex(({ text }, index) => index > 0 && text === 'default');
    const [, sign, digits = ''] = /^(-?)(.*)$/.exec(tokens[at + 2]?.text ?? '') ?? [];
    const size = BigInt(digits.replace(/^0(?=\d)/, '0o'));
    return sign ? -size : size;
  }

  private tokensFrom(names: string[]): Token[] {
    const tokens = this.tokens();
    const text = (index: number): string | undefined => tokens[index]?.text;
    // One entry for each open brace: the name of the type that it opens, if it opens one.
    const scopes: (string | undefined)[] = [];
    let opening: string | undefined;
    for (const [index, token] of tokens.entries()) {
      const declares = text(index + 1) === '=' || text(index + 1) === '{';
      if (declares && [...scopes.filter(Boolean), token.text].join() === names.join()) return tokens.slice(index);
      if (declares && /^(message|enum|group)$/.test(text(index - 1) ?? '')) opening = token.text;
      if (token.text === '{') scopes.push(opening);
      if (token.text === '}') scopes.pop();
      if (token.text === '{' || token.text === ';') opening = undefined;
    }
    return [];
  }

  private tokens(limit = Infinity): Token[] {
    const tokenizer = protobuf.tokenize(this.text, false);
    const tokens: Token[] = [];
    for (let text = tokenizer.next(); text !== null && tokens.length < limit; text = tokenizer.next()) {
      tokens.push({ text, line: tokenizer.line });
    }
    return tokens;
  }
}
