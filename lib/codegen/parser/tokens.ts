import { SchemaError } from '../schema.error.js';

export interface Token {
  kind: 'name' | 'number' | 'string' | 'symbol' | 'end';
  /** As written, so a string has its quotes. */
  text: string;
  line: number;
  /** The comment directly above or before it. */
  leading: string | undefined;
  /** The comment after it on its line. */
  trailing?: string;
}

const TOKEN =
  /([ \t\n\v\f]+)|(\/\/[^\n]*|\/\*[^]*?\*\/)|([A-Za-z_]\w*)|(0[xX][\w.]*|\.?\d(?:[eE][+-]|[\w.])*)|("(?:[^"\\\n]|\\[^\n])*"|'(?:[^'\\\n]|\\[^\n])*')|([^])/uy;
const NUMBER = /^(0x[\da-f]+|0[0-7]*|((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[+-]?\d+)?f?)$/i;
const ESCAPE = /\\([0-7]{1,3}|[xX][\da-fA-F]{1,2}|(?:u[\da-fA-F]{4})(?:\\u[\da-fA-F]{4})*|U[\da-fA-F]{8}|.)/su;
const ESCAPED: Record<string, number> = { a: 7, b: 8, f: 12, n: 10, r: 13, t: 9, v: 11 };

/** A cursor over the tokens of one file. */
export class Tokens {
  private readonly tokens: Token[] = [];
  private index = 0;

  constructor(
    private readonly path: string,
    text: string,
    /** Whether a U+FFFD in it stands for bytes that could not be read. */
    readonly hasLostText: boolean,
  ) {
    this.scan(text.replace(/\r\r?\n|\r/g, '\n'));
  }

  peek(ahead = 0): Token {
    return this.tokens[this.index + ahead] ?? this.tokens.at(-1)!;
  }

  next(): Token {
    const token = this.peek();
    this.index++;
    return token;
  }

  /** Takes the next token if it is one of these. */
  accept(...texts: string[]): string | undefined {
    return texts.includes(this.peek().text) ? this.next().text : undefined;
  }

  expect(text: string): Token {
    return this.peek().text === text ? this.next() : this.unexpected(`"${text}"`);
  }

  name(what = 'a name'): string {
    return this.peek().kind === 'name' ? this.next().text : this.unexpected(what);
  }

  dottedName(what?: string): string {
    let name = this.name(what);
    while (this.accept('.')) name += `.${this.name()}`;
    return name;
  }

  typeName(): string {
    return (this.accept('.') ?? '') + this.dottedName('a type name');
  }

  /** Adjacent strings are one. */
  string(): Buffer {
    if (this.peek().kind !== 'string') this.unexpected('a quoted string');
    const parts: Buffer[] = [];
    while (this.peek().kind === 'string') {
      const pieces = this.peek().text.slice(1, -1).split(ESCAPE);
      pieces.forEach((piece, index) => parts.push(index % 2 ? this.unescape(piece) : Buffer.from(piece)));
      this.next();
    }
    return Buffer.concat(parts);
  }

  unexpected(expected: string): never {
    const { kind, text } = this.peek();
    const found = kind === 'end' ? 'the end of the file' : kind === 'string' ? text : `"${text}"`;
    this.fail(`expected ${expected}, found ${found}`);
  }

  fail(cause: string, line = this.peek().line): never {
    throw new SchemaError(this.path, line, cause);
  }

  private unescape(code: string): Buffer {
    if (/^[0-7]/.test(code)) return Buffer.of(parseInt(code, 8));
    if (/^x./i.test(code)) return Buffer.of(parseInt(code.slice(1), 16));
    if (/^u./.test(code)) return Buffer.from(JSON.parse(`"\\${code}"`) as string);
    if (/^U00(0|10)/.test(code)) return Buffer.from(String.fromCodePoint(parseInt(code.slice(1), 16)));
    if ('\\?\'"'.includes(code)) return Buffer.from(code);
    return Buffer.of(ESCAPED[code] ?? this.fail(`\\${code} is not an escape; write \\\\ for a backslash`));
  }

  private scan(source: string): void {
    let line = 1;
    let comments: string[] = [];
    TOKEN.lastIndex = 0;
    for (let match; (match = TOKEN.exec(source));) {
      const [text, space, comment, name, number, string] = match;
      if (space || comment) {
        let breaks = 0;
        for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) breaks++;
        const last = this.tokens.at(-1);
        if (space && breaks > 0 && last?.line === line && comments.length > 0) {
          last.trailing = comments.splice(0).join('\n');
        }
        if (comment && breaks > 0 && last?.line === line) last.trailing = commentText(comment);
        else if (comment) comments.push(commentText(comment));
        else if (breaks > 1) comments = [];
        line += breaks;
        continue;
      }
      const kind = name ? 'name' : number ? 'number' : string ? 'string' : 'symbol';
      if (number && !NUMBER.test(number)) this.fail(`${number} is not a number`, line);
      if (kind === 'symbol') this.checkSymbol(text, source[TOKEN.lastIndex], line);
      this.tokens.push({ kind, text, line, leading: comments.splice(0).join('\n') || undefined });
    }
    const last = this.tokens.at(-1);
    if (last?.line === line && comments.length > 0) last.trailing = comments.join('\n');
    this.tokens.push({ kind: 'end', text: '', line: last?.line ?? 1, leading: undefined });
  }

  private checkSymbol(text: string, following: string | undefined, line: number): void {
    if (text === '"' || text === "'") this.fail('this string is not closed on its line', line);
    if (text === '/' && following === '*') this.fail('this comment is never closed', line);
    if (/[!-~]/.test(text)) return;
    const code = text.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0');
    this.fail(`the character "${text}" (U+${code}) is allowed only in comments and strings; retype it in ASCII`, line);
  }
}

function commentText(comment: string): string {
  if (comment.startsWith('//')) return comment.replace(/^\/+ ?/, '').trimEnd();
  const lines = comment.slice(2, -2).split('\n');
  return lines
    .map((line) => line.replace(/^\s*(\*+ ?)?/, '').trimEnd())
    .join('\n')
    .trim();
}
