import { readdirSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';

export function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

export function isDirectory(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** Also true for the directory itself. */
export function isInside(directory: string, path: string): boolean {
  const route = relative(directory, path);
  return !isAbsolute(route) && route.split(sep)[0] !== '..';
}

/** A relative path with forward slashes, which is the same on every machine. */
export function portablePath(from: string, to: string): string {
  return relative(from, to).replaceAll(sep, '/') || '.';
}

/** Whether a file or folder holds what is not the project's own source: dependencies, or an editor's leftovers. */
export function isIgnored(name: string): boolean {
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
