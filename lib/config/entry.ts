import { realpathSync, statSync } from 'node:fs';
import { dirname, sep } from 'node:path';
import { readSafely } from '../util/error-text.js';
import { readProjectFile, type ProjectFile } from './project-file.js';

/** The script that Node was started with. Unlike the working directory, it is the same however the app is started. */
interface Entry {
  readonly file: string;
  readonly project: ProjectFile | undefined;
}

/** `undefined` where that is a tool's script, such as a test runner's, or where there is none. */
export function entryOfProcess(): Entry | undefined {
  // `node dist/main` leaves the extension out, and `node .` names a folder.
  const file = ['.js', ''].map((end) => readSafely(() => realpathSync(`${process.argv[1]}${end}`), '')).find(Boolean);
  if (!file || file.split(sep).includes('node_modules')) return undefined;
  return { file, project: readProjectFile(statSync(file).isDirectory() ? file : dirname(file)) };
}
