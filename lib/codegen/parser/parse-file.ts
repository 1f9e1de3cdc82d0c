import { camelCase } from '../../message/schema.js';
import { integerOf, isSince2024, textOf, usesEditions } from './ast.js';
import type { Declaration, EnumNode, FieldNode, FileNode, MessageNode, Named, Range, TypeNode } from './ast.js';
import { parseOption, parseOptionList, parseScalar } from './parse-options.js';
import { Tokens, type Token } from './tokens.js';

const VERSIONS = { syntax: ['proto2', 'proto3'], edition: ['2023', '2024', '2026'] };
const MAX_DEPTH = 31;

/** @throws SchemaError if the text is not in protobuf's grammar. */
export function parseFile(name: string, path: string, text: string, hasLostText = false): FileNode {
  const file: FileNode = {
    kind: 'file',
    name,
    path,
    edition: 'proto2',
    package: '',
    packageLine: 1,
    imports: [],
    dependencies: new Map(),
    options: [],
    types: [],
    declarations: [],
  };
  new Parser(file, new Tokens(path, text, hasLostText)).parse();
  return file;
}

class Parser {
  private depth = 0;

  constructor(
    private readonly file: FileNode,
    private readonly tokens: Tokens,
  ) {}

  parse(): void {
    const { file, tokens } = this;
    this.version();
    while (tokens.peek().kind !== 'end') {
      const first = tokens.peek();
      if (tokens.accept(';') || this.option(file) || this.typeOrExtend(undefined)) continue;
      if (tokens.accept('import')) this.import(first);
      else if (tokens.accept('service')) this.service(first);
      else if (tokens.accept('package')) {
        if (file.package) tokens.fail('a file has only one package');
        file.package = tokens.dottedName();
        file.packageLine = first.line;
        tokens.expect(';');
      } else if (tokens.accept('syntax', 'edition')) tokens.fail(`"${first.text}" must be the first statement`);
      else tokens.unexpected('message, enum, service, extend, import, package or option');
    }
  }

  private version(): void {
    const { file, tokens } = this;
    const keyword = tokens.accept('syntax', 'edition') as keyof typeof VERSIONS | undefined;
    if (!keyword) return;
    tokens.expect('=');
    file.edition = tokens.string().toString();
    if (!VERSIONS[keyword].includes(file.edition)) {
      tokens.fail(`unknown ${keyword} "${file.edition}"; use ${VERSIONS[keyword].join(' or ')}`);
    }
    tokens.expect(';');
  }

  private import({ line }: Token): void {
    const { file, tokens } = this;
    const modifier = tokens.accept('public', 'weak', 'option');
    if (modifier === 'weak' && isSince2024(file)) tokens.fail('edition 2024 replaces weak imports with option imports');
    if (modifier === 'option' && !isSince2024(file)) tokens.fail('option imports need edition 2024');
    const name = tokens.string().toString();
    if (file.imports.some((other) => other.name === name)) tokens.fail(`"${name}" is imported twice`);
    file.imports.push({ name, modifier, line });
    tokens.expect(';');
  }

  private option(owner: FileNode | Declaration): boolean {
    if (!this.tokens.accept('option')) return false;
    owner.options.push(parseOption(this.tokens));
    this.tokens.expect(';');
    return true;
  }

  private typeOrExtend(parent: MessageNode | undefined): boolean {
    const { tokens } = this;
    const first = tokens.peek();
    // `export` and `local` can also be a field's type: `local message = 1;`
    const isModified = /^(message|enum)$/.test(tokens.peek(1).text) && tokens.peek(2).kind === 'name';
    const visibility = isModified ? tokens.accept('export', 'local') : undefined;
    if (visibility && !isSince2024(this.file)) tokens.fail(`"${visibility}" needs edition 2024`);
    const keyword = tokens.accept('message', 'enum', 'extend');
    if (keyword === 'message') this.message(this.named(first, parent), visibility);
    if (keyword === 'enum') this.enum(this.named(first, parent), visibility);
    if (keyword === 'extend') {
      const extendee = { name: tokens.typeName(), line: first.line };
      tokens.expect('{');
      do this.field(parent, parent, extendee);
      while (!tokens.accept('}'));
    }
    return !!keyword;
  }

  private message(named: Named, visibility?: string): void {
    const { tokens } = this;
    if (++this.depth > MAX_DEPTH) tokens.fail(`messages are declared at most ${MAX_DEPTH} levels deep`);
    const members = { fields: [], types: [], extensionRanges: [], reservedRanges: [], reservedNames: [] };
    const message = this.addType<MessageNode>({ kind: 'message', ...named, visibility, ...members });
    this.block(message, (first) => {
      if (this.typeOrExtend(message) || this.reserved(message)) return;
      if (tokens.accept('extensions')) {
        const ranges = this.ranges();
        const options = parseOptionList(tokens);
        message.extensionRanges.push(...ranges.map((range) => ({ ...range, options })));
        tokens.expect(';');
      } else if (tokens.accept('oneof')) {
        const oneof = this.add({ kind: 'oneof', ...this.named(first, message) });
        const before = message.fields.length;
        this.block(oneof, () => message.fields.push(this.field(message, oneof)));
        if (message.fields.length === before) tokens.fail(`oneof ${oneof.name} needs a field`, oneof.line);
      } else message.fields.push(this.field(message, message));
    });
    this.depth--;
  }

  private field(scope: MessageNode | undefined, parent?: Declaration, extendee?: FieldNode['extendee']): FieldNode {
    const { tokens } = this;
    const first = tokens.peek();
    const label = tokens.accept('optional', 'required', 'repeated');
    let type = tokens.typeName();
    let key: string | undefined;
    if (type === 'map' && tokens.accept('<')) {
      key = tokens.typeName();
      tokens.expect(',');
      type = tokens.typeName();
      if (tokens.peek().text === '<') tokens.fail('a map cannot hold maps; wrap the inner one in a message');
      tokens.expect('>');
    }
    const named = this.named(first, parent);
    tokens.expect('=');
    const number = this.integer('a field number');
    const options = parseOptionList(tokens);
    const isGroup = type === 'group' && !key;
    const field = this.add<FieldNode>({
      kind: 'field',
      ...named,
      options,
      label,
      number,
      type,
      key,
      isGroup,
      extendee,
    });
    if (isGroup) {
      if (!/^[A-Z]/.test(named.name)) tokens.fail("a group's name must start with a capital letter", named.line);
      field.type = named.name;
      field.name = named.name.toLowerCase();
      this.message({ ...named, parent: scope });
    } else this.close(field, ';');
    if (key) this.add({ kind: 'entry', ...named, name: `${camelCase(`_${named.name}`)}Entry` });
    return field;
  }

  private enum(named: Named, visibility?: string): void {
    const members = { values: [], reservedRanges: [], reservedNames: [] };
    const node = this.addType<EnumNode>({ kind: 'enum', ...named, visibility, ...members });
    this.block(node, (first) => {
      if (this.reserved(node)) return;
      const named = this.named(first, node);
      this.tokens.expect('=');
      const number = this.integer('an integer');
      const value = this.add({ kind: 'value', ...named, number, options: parseOptionList(this.tokens) });
      node.values.push(value);
      this.close(value, ';');
    });
  }

  private service(start: Token): void {
    const { tokens } = this;
    const service = this.add({ kind: 'service', ...this.named(start, undefined) });
    const argument = (): string => {
      tokens.expect('(');
      tokens.accept('stream');
      const name = tokens.typeName();
      tokens.expect(')');
      return name;
    };
    this.block(service, (first) => {
      tokens.expect('rpc');
      const named = this.named(first, service);
      const input = argument();
      tokens.expect('returns');
      const method = this.add({ kind: 'method', ...named, messages: [input, argument()] });
      if (!tokens.accept(';')) this.block(method, () => tokens.unexpected('"option" or "}"'));
    });
  }

  private reserved(type: TypeNode): boolean {
    const { tokens } = this;
    if (!tokens.accept('reserved')) return false;
    const { kind, line } = tokens.peek();
    if (kind === 'string' || kind === 'name') {
      if ((kind === 'name') !== usesEditions(this.file)) {
        tokens.fail(`write reserved names ${kind === 'name' ? 'in' : 'without'} quotes in ${this.file.edition}`);
      }
      do type.reservedNames.push({ name: kind === 'name' ? tokens.name() : tokens.string().toString(), line });
      while (tokens.accept(','));
    } else type.reservedRanges.push(...this.ranges());
    tokens.expect(';');
    return true;
  }

  private ranges(): Range[] {
    const { tokens } = this;
    const ranges: Range[] = [];
    do {
      const { line } = tokens.peek();
      const from = this.integer('an integer');
      const to = !tokens.accept('to') ? from : tokens.accept('max') ? Infinity : this.integer('an integer or "max"');
      ranges.push({ from, to, line });
    } while (tokens.accept(','));
    return ranges;
  }

  private integer(what: string): number {
    const value = parseScalar(this.tokens, what);
    return Number(integerOf(value) ?? this.tokens.fail(`expected ${what}, found "${textOf(value)}"`, value.line));
  }

  private block(owner: Declaration, member: (first: Token) => unknown): void {
    const { tokens } = this;
    this.close(owner, '{');
    while (!tokens.accept('}')) {
      if (tokens.peek().kind === 'end') tokens.fail(`the "{" of ${owner.name} is never closed`, owner.line);
      if (!tokens.accept(';') && !this.option(owner)) member(tokens.peek());
    }
  }

  /** Ends a declaration's head, whose trailing comment follows that symbol. */
  private close(node: Declaration, symbol: string): void {
    const { trailing } = this.tokens.expect(symbol);
    if (trailing) node.comment = node.comment ? `${node.comment}\n${trailing}` : trailing;
  }

  private named({ line, leading }: Token, parent: Declaration | undefined): Named {
    return { name: this.tokens.name(), fullName: '', file: this.file, parent, line, comment: leading, options: [] };
  }

  private add<const T extends Declaration>(node: T): T {
    this.file.declarations.push(node);
    return node;
  }

  private addType<T extends TypeNode>(type: T): T {
    (type.parent?.kind === 'message' ? type.parent : this.file).types.push(type);
    return this.add(type);
  }
}
