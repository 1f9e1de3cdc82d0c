import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';

export function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

export function isDirectory(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** Whether a file or folder holds what is not the project's own source: dependencies, or an editor's leftovers. */
function isIgnored(name: string): boolean {
  return name.startsWith('.') || name === 'node_modules';
}

/**
 * The files under a directory that end in `extension`, relative to it, with forward slashes, sorted. A glob would skip a
 * folder that it cannot read, and `generate` would then remove that folder's code.
 */
export function listFiles(directory: string, extension: string, followLinks: boolean): string[] {
  const visited = new Set<string>();
  const list = (folder: string, prefix: string): string[] => {
    const real = realpathSync(folder);
    if (visited.has(real)) return [];
    visited.add(real);
    return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
      if (isIgnored(entry.name) || (entry.isSymbolicLink() && !followLinks)) return [];
      const path = join(folder, entry.name);
      if (isDirectory(path)) return list(path, `${prefix}${entry.name}/`);
      return entry.name.endsWith(extension) && isFile(path) ? [prefix + entry.name] : [];
    });
  };
  return isDirectory(directory) ? list(directory, '').sort() : [];
}
