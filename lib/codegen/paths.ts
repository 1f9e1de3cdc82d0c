// Where each module and index goes. The paths are the same, and distinct, on every file system.
import { posix } from 'node:path';
import type { FileModel, PackageModel } from './model.js';

/** Folders that tools treat specially, and the names that Windows keeps for devices. */
const RESERVED = /^(node_modules|__tests__|__mocks__|con|prn|aux|nul|com\d|lpt\d)$/i;

/** Paths under the output directory, without an extension. */
type OutputPaths = ReadonlyMap<FileModel | PackageModel, string>;

/** Packages choose first, since users import from their indexes. A name that is taken gets a `$`. */
export function outputPaths(root: PackageModel, files: FileModel[]): OutputPaths {
  const paths = new Map<FileModel | PackageModel, string>();
  const folders = new Map<string, string>();
  const taken = new Set<string>();

  const reserve = (folder: string, name: string, suffix: string): string => {
    // A specifier is a URL, and a dot could hide a file, leave the directory or make a declaration file.
    let path = posix.join(folder, name.normalize().replace(/[^\p{L}\p{N}_-]/gu, '_'));
    if (!suffix && RESERVED.test(name)) path += '$';
    while (taken.has(`${path}${suffix}`.toLowerCase())) path += '$';
    taken.add(`${path}${suffix}`.toLowerCase());
    return path + suffix;
  };
  const folderOf = (parent: string, name: string): string => {
    const key = `${parent}/${name}`;
    if (!folders.has(key)) folders.set(key, reserve(parent, name, ''));
    return folders.get(key)!;
  };
  const place = (pkg: PackageModel, folder: string): void => {
    paths.set(pkg, posix.join(folder, 'index'));
    // In reverse, so that the lower-case spelling keeps its name.
    for (const name of [...pkg.children.keys()].sort().reverse()) {
      place(pkg.children.get(name)!, folderOf(folder, name));
    }
  };

  place(root, '');
  for (const file of [...files].reverse()) {
    const segments = posix.normalize(file.name).split('/').filter(Boolean);
    const name = segments.pop()!.replace(/\.proto$/, '');
    paths.set(file, reserve(segments.reduce(folderOf, ''), name, '_pb'));
  }
  return paths;
}
