import { escapeControls, stringifyJson } from '../message/index.js';

export const INTERRUPTED = 130;
/** Of a message or a progress in a list of jobs or schedules. */
export const MAX_LISTED_CHARACTERS = 500;

const MAX_BUFFERED_CHARACTERS = 8 * 1024 * 1024;
const STYLES = { bold: 1, dim: 2, red: 31, cyan: 36 };

/** A reader that has left, as `head` does, is no failure. A full disk is. */
export function tolerateClosedPipes(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE') return;
      if (stream === process.stdout) console.error(`Cannot write the output: ${error.message}`);
      process.exitCode = 1;
    });
  }
}

/** Aborts on the first Ctrl+C or SIGTERM. A second one ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const abort = (): void => {
    process.off('SIGINT', abort).off('SIGTERM', abort);
    controller.abort();
  };
  process.on('SIGINT', abort).on('SIGTERM', abort);
  return controller.signal;
}

/** Text from anywhere, made harmless, and coloured if the output is a terminal. */
export function paint(style: keyof typeof STYLES, text: string): string {
  const isColoured = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return isColoured ? `\x1b[${STYLES[style]}m${escapeControls(text)}\x1b[0m` : escapeControls(text);
}

/** Resolves once the line is written, so that a slow reader slows the writer. */
export function print(line: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${line}\n`, () => resolve()));
}

export function printJson(value: unknown): Promise<void> {
  return print(jsonLine(value));
}

export function jsonLine(value: unknown): string {
  return escapeControls(stringifyJson(value));
}

/** Keeps lines back up to a bound, so that a slow reader, such as a pager, does not hold up what makes them. */
export class BufferedOutput {
  private readonly lines: string[] = [];
  private characters = 0;

  async add(line: string): Promise<void> {
    this.lines.push(line);
    this.characters += line.length;
    if (this.characters > MAX_BUFFERED_CHARACTERS) await this.flush();
  }

  async flush(): Promise<void> {
    this.characters = 0;
    for (const line of this.lines.splice(0)) await print(line);
  }
}

/** The first column is text, and the others are numbers. */
export function printTable(header: string[], rows: (string | number)[][]): Promise<void> {
  const cells = [header, ...rows].map((row) => row.map((cell) => escapeControls(String(cell))));
  const widths = header.map((_, column) => Math.max(...cells.map((row) => row[column]!.length)));
  const [first, ...rest] = cells.map((row) =>
    row.map((cell, column) => (column === 0 ? cell.padEnd(widths[0]!) : cell.padStart(widths[column]!))).join('  '),
  );
  return print([paint('bold', first!), ...rest].join('\n'));
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** A name and its value on each line, but for those that have no value. */
export function printFacts(facts: Record<string, string | number | Date | undefined>): Promise<void> {
  const width = Math.max(...Object.keys(facts).map(({ length }) => length));
  const lines = Object.entries(facts).flatMap(([name, value]) => {
    const text = value instanceof Date ? value.toISOString() : value?.toString();
    return text === undefined ? [] : `${paint('dim', name.padEnd(width))}  ${escapeControls(text)}`;
  });
  return print(lines.join('\n'));
}

/** Quotes a word of a command that the user will paste into a shell. */
export function quoted(word: string): string {
  return /^[\w@./:-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Tells how to get the next page. */
export function noteMore(text: string, last: string): void {
  console.error(escapeControls(`${text} Pass --after ${quoted(last)}`));
}
