import { mkdirSync, readdirSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { readTextFile } from '../util/text-file.js';
import { isFile, listFiles } from './files.js';
import { HEADER } from './syntax.js';

/** The second line of a root index, which marks its folder as an output directory. */
export const ROOT_ORIGIN = 'All packages';

/** What would bring an output directory up to date. Paths are relative to it. */
export interface Changes {
  write: Map<string, string>;
  /** Files generated earlier that no `.proto` file gives any more. */
  remove: string[];
}

/**
 * Compares generated files with a directory, without touching it.
 * @throws ProtobunnyError if a file that the generator did not write is in the way.
 */
export function planChanges(directory: string, files: ReadonlyMap<string, string>): Changes {
  // Git may have checked the files out with CRLF.
  const read = (name: string): string => readTextFile(join(directory, name)).replaceAll('\r\n', '\n');
  const existing = listFiles(directory, '.ts', false);
  const stale = existing.filter((name) => !files.has(name) && read(name).startsWith(HEADER));
  // Another run may have its own output directory inside this one.
  const otherOutputs = stale
    .filter((name) => name.endsWith('/index.ts') && read(name).startsWith(`${HEADER}\n// ${ROOT_ORIGIN}\n`))
    .map((name) => `${dirname(name)}/`);
  const remove = stale.filter((name) => !otherOutputs.some((folder) => name.startsWith(folder)));
  // Where file names ignore case, removing the old spelling of a name removes the new one too.
  const removed = new Set(remove.map((name) => name.toLowerCase()));
  const write = new Map<string, string>();
  for (const [name, text] of files) {
    const current = isFile(join(directory, name)) ? read(name) : '';
    if (current !== '' && !current.startsWith(HEADER)) {
      throw new ProtobunnyError(
        `${escapeControls(join(directory, name))} was not generated, so it will not be replaced. ` +
          'Move it, or choose another output directory.',
      );
    }
    if (current !== text || removed.has(name.toLowerCase())) write.set(name, text);
  }
  return { write, remove };
}

/** Applies the changes. Files that are up to date keep their time, so watchers do not rebuild them. */
export function applyChanges(directory: string, { write, remove }: Changes): void {
  for (const name of remove) {
    rmSync(join(directory, name));
    for (let folder = dirname(name); folder !== '.'; folder = dirname(folder)) {
      if (readdirSync(join(directory, folder)).length > 0) break;
      rmdirSync(join(directory, folder));
    }
  }
  for (const [name, text] of write) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), text);
  }
}
