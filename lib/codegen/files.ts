import { statSync } from 'node:fs';
import { globSync } from 'tinyglobby';

export function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

export function isDirectory(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/**
 * The files under a directory that end in `extension`, relative to it, with forward slashes, sorted. Dependencies and
 * hidden files, such as an editor's leftovers, are left out.
 */
export function listFiles(directory: string, extension: string, followSymbolicLinks: boolean): string[] {
  return globSync(`**/*${extension}`, { cwd: directory, ignore: '**/node_modules/**', followSymbolicLinks }).sort();
}
