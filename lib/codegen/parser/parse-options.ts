import { NOT_UNICODE, UNREADABLE } from '../../util/text-file.js';
import type { Entry, NamePart, Option, Value } from './ast.js';
import type { Tokens } from './tokens.js';

const MAX_DEPTH = 100;
/** A lost character in one of these would change what a program computes, and not only a comment. */
const TEXT_AT_RUN_TIME = ['default', 'json_name'];

/** `name = value` */
export function parseOption(tokens: Tokens): Option {
  const { line } = tokens.peek();
  const parts: NamePart[] = [];
  do {
    const isExtension = !!tokens.accept('(');
    parts.push({ text: isExtension ? tokens.typeName() : tokens.name('an option name'), isExtension });
    if (isExtension) tokens.expect(')');
  } while (tokens.accept('.'));
  tokens.expect('=');
  const name = parts.map(({ text, isExtension }) => (isExtension ? `(${text})` : text)).join('.');
  const isAtRisk = tokens.hasLostText && TEXT_AT_RUN_TIME.includes(name);
  for (let ahead = 0; isAtRisk && tokens.peek(ahead).kind === 'string'; ahead++) {
    if (tokens.peek(ahead).text.includes(UNREADABLE)) tokens.fail(`this ${name} cannot be read: ${NOT_UNICODE}`);
  }
  const value = tokens.peek().text === '{' ? parseAggregate(tokens, 0) : parseScalar(tokens);
  if (value.kind === 'number' && /^[^x]*f$/i.test(value.text)) tokens.fail(`${value.text} is not a number`, line);
  return { name, parts, value, line };
}

/** `[a = 1, b = 2]`, or nothing. */
export function parseOptionList(tokens: Tokens): Option[] {
  const options: Option[] = [];
  if (!tokens.accept('[')) return options;
  do options.push(parseOption(tokens));
  while (tokens.accept(','));
  tokens.expect(']');
  return options;
}

export function parseScalar(tokens: Tokens, what = 'a value'): Value {
  const { line } = tokens.peek();
  if (tokens.peek().kind === 'string') return { kind: 'string', bytes: tokens.string(), line };
  const negative = !!tokens.accept('-');
  const { kind } = tokens.peek();
  if (kind !== 'name' && kind !== 'number') return tokens.unexpected(what);
  return { kind, text: tokens.next().text, negative, line };
}

/** A value in protobuf's text format. */
function parseAggregate(tokens: Tokens, depth: number): Value {
  const { line } = tokens.peek();
  if (depth > MAX_DEPTH) tokens.fail(`an option's value nests at most ${MAX_DEPTH} levels deep`);
  const open = tokens.accept('{', '<', '[');
  if (!open) return parseScalar(tokens);
  if (open === '[') {
    const items: Value[] = [];
    while (!tokens.accept(']')) {
      if (items.length > 0) tokens.expect(',');
      items.push(parseAggregate(tokens, depth + 1));
    }
    return { kind: 'list', items, line };
  }
  const entries: Entry[] = [];
  while (!tokens.accept(open === '{' ? '}' : '>')) {
    const isExtension = !!tokens.accept('[');
    let text = isExtension ? tokens.typeName() : tokens.name('a field name');
    while (isExtension && tokens.accept('/')) text += `/${tokens.dottedName()}`;
    if (isExtension) tokens.expect(']');
    if (!tokens.accept(':') && !['{', '<', '['].includes(tokens.peek().text)) tokens.unexpected('":"');
    entries.push({ name: { text, isExtension }, value: parseAggregate(tokens, depth + 1) });
    tokens.accept(',', ';');
  }
  return { kind: 'message', entries, line };
}
