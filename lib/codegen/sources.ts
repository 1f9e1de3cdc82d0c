import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '../message/index.js';
import { isDirectory, isFile, listFiles } from './files.js';
import { ParsedFile } from './parsed-file.js';
import { SchemaError } from './schema.error.js';
import { WELL_KNOWN_SOURCES } from './well-known-sources.js';

/** Which `.proto` files to read. */
export interface SchemaInput {
  /** Where imports are looked up, in order. `protobunny/` and `google/protobuf/` are always found after them. */
  includeDirectories: readonly string[];
  /** Paths on disk, or names under an include directory. By default, every `.proto` file under those directories. */
  files?: readonly string[];
}

interface Source {
  name: string;
  /** Absent for a built-in file. */
  path?: string;
}

/** Parses the input files and all that they import. Sorted by name, so the order of the input does not matter. */
export function readSources(input: SchemaInput): ParsedFile[] {
  const directories = input.includeDirectories.map((directory) => resolve(directory));
  for (const directory of directories) {
    if (!isDirectory(directory)) throw new SchemaError(display(directory), undefined, 'there is no such directory');
  }
  const roots = input.files?.length ? input.files.map((file) => findInput(file, directories)) : listAll(directories);

  // By real path: overlapping include directories give one file several names.
  const parsed = new Map<string, ParsedFile>();
  const visit = ({ name, path }: Source, importers: ParsedFile[]): void => {
    const id = path ? realpathSync(path) : name;
    const known = parsed.get(id);
    if (known && importers.includes(known)) {
      const cycle = [...importers.slice(importers.indexOf(known)), known].map((file) => file.name).join(' -> ');
      const last = importers.at(-1)!;
      throw new SchemaError(last.path, last.lineOfImport(name), `files import each other: ${cycle}`);
    }
    if (known) return;
    const text = path ? decodeText(readFileSync(path)) : WELL_KNOWN_SOURCES.get(name)!;
    const file = new ParsedFile(name, path ? display(path) : name, text);
    parsed.set(id, file);
    for (const imported of file.imports) {
      const source = findImport(imported, directories);
      if (!source) {
        const cause = `cannot find "${imported}" in ${directories.map(display).join(', ')}; add its directory with -I`;
        throw new SchemaError(file.path, file.lineOfImport(imported), cause);
      }
      visit(source, [...importers, file]);
    }
  };
  for (const root of roots) visit(root, []);
  return [...parsed.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}

function listAll(directories: string[]): Source[] {
  const sources = directories.flatMap((directory) =>
    listFiles(directory, '.proto', true).map((name) => ({ name, path: join(directory, name) })),
  );
  if (sources.length > 0) return sources;
  throw new SchemaError(directories.map(display).join(', '), undefined, 'there are no .proto files here');
}

/** A file outside every include directory adds its own directory to them. */
function findInput(file: string, directories: string[]): Source {
  const path = resolve(file);
  if (!isFile(path)) {
    const source = findImport(file, directories);
    if (source) return source;
    throw new SchemaError(file, undefined, 'there is no such file');
  }
  let home = directories.find((directory) => isInside(directory, path));
  if (!home) directories.push((home = dirname(path)));
  return { name: relative(home, path).replaceAll(sep, '/'), path };
}

function findImport(name: string, directories: string[]): Source | undefined {
  const under = (directory: string): Source | undefined => {
    const path = join(directory, name);
    return isInside(directory, path) && isFile(path) ? { name, path } : undefined;
  };
  for (const directory of directories) {
    const source = under(directory);
    if (source) return source;
  }
  if (WELL_KNOWN_SOURCES.has(name)) return { name };
  if (name.startsWith('protobunny/')) return under(shippedDirectory());
  if (!name.startsWith('google/protobuf/')) return undefined;
  return under(dirname(createRequire(import.meta.url).resolve('protobufjs/package.json')));
}

/** The package's `proto` folder, which is two levels up from the source and three from the build. */
function shippedDirectory(): string {
  const besideSource = fileURLToPath(new URL('../../proto', import.meta.url));
  return isDirectory(besideSource) ? besideSource : fileURLToPath(new URL('../../../proto', import.meta.url));
}

function isInside(directory: string, path: string): boolean {
  const route = relative(directory, path);
  return !isAbsolute(route) && route.split(sep)[0] !== '..';
}

function display(path: string): string {
  return isInside(process.cwd(), path) ? relative(process.cwd(), path) || '.' : path;
}
