import { isUtf8 } from 'node:buffer';
import { existsSync, mkdirSync, readFileSync, realpathSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readable, writable } from 'empathic/access';
import { isFile, portablePath } from '../../codegen/files.js';
import { formatLike } from './prettier.js';

const BYTE_ORDER_MARK = '\ufeff';

interface Change {
  readonly path: string;
  readonly isNew: boolean;
  readonly what: string;
  readonly text: string;
}

/** What `init` will write, and what it leaves to the user. Nothing is written until all of it is known. */
export class Plan {
  readonly changes: Change[] = [];
  readonly leftToDo: { heading: string; lines: readonly string[] }[] = [];

  constructor(private readonly directory: string) {}

  /** As the user would type it in the working directory. */
  show(path: string): string {
    return portablePath(process.cwd(), join(this.directory, path));
  }

  has(path: string): boolean {
    return existsSync(join(this.directory, path));
  }

  /** With plain line ends. `undefined` for a file that is missing, or could not be written back as it is. */
  read(path: string): string | undefined {
    const text = this.readExactly(path)?.replace(/^\ufeff/, '');
    return text !== undefined && usesCrlf(text) ? text.replaceAll('\r\n', '\n') : text;
  }

  /** Keeps the byte order mark, the line ends and the formatting of a file that is there. */
  async write(path: string, text: string, what: string): Promise<void> {
    const [before, exactly = ''] = [this.read(path), this.readExactly(path)];
    if (text === before) return;
    const formatted = path.endsWith('package.json') ? text : await formatLike(join(this.directory, path), text, before);
    const mark = exactly.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : '';
    const ended = usesCrlf(exactly) ? formatted.replace(/\r?\n/g, '\r\n') : formatted;
    this.changes.push({ path, isNew: before === undefined, what, text: mark + ended });
  }

  /** Keeps the file's indentation. */
  async writeJson(path: string, content: unknown, what: string): Promise<void> {
    const text = this.read(path) ?? '';
    const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';
    await this.write(path, JSON.stringify(content, undefined, indent) + /\s*$/.exec(text)![0], what);
  }

  leave(heading: string, lines: readonly string[]): void {
    this.leftToDo.push({ heading, lines });
  }

  apply(): void {
    for (const { path, isNew, text } of this.changes) {
      const file = join(this.directory, path);
      if (isNew) mkdirSync(dirname(file), { recursive: true });
      if (isNew) writeFileSync(file, text, { flag: 'wx' });
      else replace(realpathSync(file), text);
    }
  }

  private readExactly(path: string): string | undefined {
    // A second edit of a file builds on the first.
    const planned = this.changes.findLast((change) => change.path === path);
    if (planned) return planned.text;
    const file = join(this.directory, path);
    if (!isFile(file) || !writable(file) || !readable(file)) return undefined;
    const bytes = readFileSync(file);
    return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : undefined;
  }
}

function usesCrlf(text: string): boolean {
  return text.includes('\r\n') && !/(?<!\r)\n/.test(text);
}

/** A full disk or a Ctrl+C leaves the old file whole. */
function replace(file: string, text: string): void {
  const draft = `${file}.${process.pid}.tmp`;
  writeFileSync(draft, text, { mode: statSync(file).mode });
  renameSync(draft, file);
}
