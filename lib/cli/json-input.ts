import { isUtf8 } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { errorText } from '../bus/text.js';
import { decodeText, parseJson, ProtobunnyError, type JsonValue } from '../message/index.js';

// A string ends with its line, so that one missing quote cannot hide the lines after it.
const TOKEN = /"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"?|\r\n?|[\n{}[\],]|[^\s"{}[\],]+/g;
const LINE_END = /\r\n?|\n/;

/**
 * Reads `<json>`, `@file` or `-`, which holds one value, an array of them, or JSON Lines, and converts each value.
 * An error names the line on which its value starts.
 */
export async function readJsonInput<T>(argument: string, convert: (json: JsonValue) => T): Promise<T[]> {
  const { name, text } = await readSource(argument);
  const isArray = text.trimStart().startsWith('[');
  const values = splitValues(text, isArray).map(({ line, source }, index) => {
    try {
      return convert(parseJson(source));
    } catch (error) {
      const place = `${name}, line ${line}${isArray ? `, item ${index + 1}` : ''}`;
      const reason = errorText(error).replace(/(at position \d+).*$/, '$1 of that message');
      const isPath = name === 'The argument' && /^[^\s{["]+\.\w+$/.test(text);
      throw refusal(place, isPath ? `this is not JSON; to read a file, write @${text}` : reason);
    }
  });
  if (!isArray && values.length === 0) throw refusal(name, 'it is empty; write {} for a message with no field set');
  try {
    // The items are sound, but the commas and the closing bracket have not been looked at.
    if (isArray) parseJson(text.trim());
  } catch (error) {
    throw refusal(name, errorText(error));
  }
  return values;
}

async function readSource(argument: string): Promise<{ name: string; text: string }> {
  if (argument !== '-' && !argument.startsWith('@')) return { name: 'The argument', text: argument };
  const name = argument === '-' ? 'Standard input' : argument.slice(1);
  const bytes = await (argument === '-' ? buffer(process.stdin) : readFile(name)).catch((error: unknown) => {
    throw refusal(name, errorText(error));
  });
  // UTF-16 has zero bytes. Any other text that is not UTF-8 is in a code page, which would have to be guessed.
  if (!isUtf8(bytes) && !bytes.includes(0)) {
    const lines = bytes.toString('latin1').split(LINE_END);
    const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
    throw refusal(`${name}, line ${line}`, 'the text is neither UTF-8 nor UTF-16; save it as UTF-8');
  }
  return { name, text: decodeText(bytes) };
}

/** The top-level values, or the items of the array. Judging them is left to the parser. */
function splitValues(text: string, isArray: boolean): { line: number; source: string }[] {
  const values: { line: number; source: string }[] = [];
  let open: { line: number; index: number } | undefined;
  let line = 1;
  let depth = 0;
  const skipped = isArray ? text.indexOf('[') : -1;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token[0] === '\r' || token === '\n') {
      line++;
      continue;
    }
    if (isArray && !open && (index === skipped || token === ',' || token === ']')) continue;
    open ??= { line, index };
    if (token === '{' || token === '[') depth++;
    if (token === '}' || token === ']') depth--;
    if (depth > 0) continue;
    values.push({ line: open.line, source: text.slice(open.index, index + token.length) });
    open = undefined;
    depth = 0;
  }
  if (open) values.push({ line: open.line, source: text.slice(open.index) });
  return values;
}

function refusal(place: string, reason: string): Error {
  return new ProtobunnyError(`${place}: ${reason.replace(/\.$/, '')}. Nothing was sent.`);
}
