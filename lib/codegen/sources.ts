import { isUtf8 } from 'node:buffer';
import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { up as findPackageJson } from 'empathic/package';
import { MIXED_ENCODINGS, mixesEncodings, NOT_UNICODE, readTextFile, UNREADABLE } from '../util/text-file.js';
import { isDirectory, isFile, isInside, listFiles, portablePath } from './files.js';
import type { FileNode, Import } from './parser/ast.js';
import { parseFile } from './parser/parse-file.js';
import { requirePeers } from './rules/peers.js';
import { VALIDATE_FILE, validateSource } from './rules/validate-source.js';
import { SchemaError } from './schema.error.js';
import { repairBorrowed, WELL_KNOWN_SOURCES } from './well-known-sources.js';

/** Which `.proto` files to read. */
export interface SchemaInput {
  /** Where imports are looked up, in order. `protobunny/`, `google/protobuf/` and buf's `validate.proto` are found after them. */
  includeDirectories: readonly string[];
  /** Where imports are looked up next. A file there is read only if it is imported or named. */
  importDirectories?: readonly string[];
  /** Paths on disk, or names under an include directory. By default, every file under the include directories. */
  files?: readonly string[];
}

interface Source {
  name: string;
  /** Absent for a built-in file. */
  path?: string;
  /** Of a built-in file. */
  text?: string;
  /** Whether it is protobufjs's copy of a well-known file. */
  isBorrowed?: boolean;
}

export interface Sources {
  /** Sorted by name, so the order of the input does not matter. */
  files: FileNode[];
  /** Those that were asked for, rather than only imported. */
  roots: Set<FileNode>;
  warnings: string[];
}

/** Parses the input files and all that they import. */
export function readSources(input: SchemaInput): Sources {
  const included = input.includeDirectories.map((directory) => resolve(directory));
  const forImports = (input.importDirectories ?? []).map((directory) => resolve(directory));
  const directories = [...included, ...forImports];
  for (const directory of directories) {
    if (!isDirectory(directory)) throw new SchemaError(display(directory), undefined, 'there is no such directory');
  }
  const asked = input.files?.length
    ? input.files.map((file) => findInput(file, directories))
    : listAll(included, forImports);

  // By real path: overlapping include directories give one file several names.
  const parsed = new Map<string, FileNode>();
  // The chain of files whose imports are being read. It is not the call stack, which a long chain would overflow.
  const chain: FileNode[] = [];
  const unfinished = new Set<FileNode>();
  const warnings: string[] = [];
  const open = (source: Source): FileNode => {
    const id = source.path ? realpathSync(source.path) : source.name;
    const known = parsed.get(id);
    if (known) return known;
    const file = parse(source, warnings);
    parsed.set(id, file);
    chain.push(file);
    return file;
  };
  const roots = new Set<FileNode>();
  for (const root of asked) {
    roots.add(open(root));
    for (let file; (file = chain.at(-1));) {
      const next = file.imports[file.dependencies.size];
      if (!next) {
        unfinished.delete(chain.pop()!);
        continue;
      }
      unfinished.add(file);
      const imported = open(locate(next, file, directories));
      if (unfinished.has(imported)) {
        const cycle = [...chain.slice(chain.indexOf(imported)), imported].map(({ name }) => name).join(' -> ');
        throw new SchemaError(file.path, next.line, `files import each other: ${cycle}`);
      }
      file.dependencies.set(next, imported);
    }
  }
  return { files: [...parsed.values()].sort((a, b) => (a.name < b.name ? -1 : 1)), roots, warnings };
}

/** The built-in descriptor.proto, which declares the standard options. */
export function readDescriptor(): FileNode {
  return parse(findImport('google/protobuf/descriptor.proto', [])!, []);
}

function parse({ name, path, text: builtIn, isBorrowed }: Source, warnings: string[]): FileNode {
  if (!path) return parseFile(name, name, builtIn!);
  const bytes = readFileSync(path);
  if (mixesEncodings(bytes)) throw new SchemaError(display(path), undefined, MIXED_ENCODINGS);
  const text = readTextFile(path);
  const hasLostText = text.includes(UNREADABLE) && !isUtf8(bytes);
  // protoc accepts a file in a legacy code page, so this is no error.
  if (hasLostText) {
    const line = text.slice(0, text.indexOf(UNREADABLE)).split(/\r*\n|\r/).length;
    warnings.push(`${display(path)}:${line}: some characters are lost, because ${NOT_UNICODE}.`);
  }
  return isBorrowed ? parseFile(name, name, repairBorrowed(text)) : parseFile(name, display(path), text, hasLostText);
}

function locate({ name, line }: Import, importer: FileNode, directories: string[]): Source {
  const isPlain = !/[\\\0]|(^|\/)\.{0,2}(\/|$)/.test(name);
  const source = isPlain && findImport(name, directories);
  if (source) return source;
  if (name === VALIDATE_FILE) return { name, text: validateSource(requirePeers(importer.path, line)) };
  const cause = isPlain
    ? `cannot find "${name}" in ${directories.map(display).join(', ')}; add its directory to "importDirectories" in package.json, or pass --import-dir`
    : `write "${name}" as a path under an include directory, with single forward slashes and no "." or ".."`;
  throw new SchemaError(importer.path, line, cause);
}

/** Leaves out an import directory that lies inside, as `proto/vendor` does. */
function listAll(directories: string[], forImports: string[]): Source[] {
  const sources = directories.flatMap((directory) => {
    const inside = forImports.filter((other) => other !== directory && isInside(directory, other));
    return listFiles(directory, '.proto', true)
      .map((name) => ({ name, path: join(directory, name) }))
      .filter(({ path }) => !inside.some((other) => isInside(other, path)));
  });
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
  return { name: portablePath(home, path), path };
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
  if (WELL_KNOWN_SOURCES.has(name)) return { name, text: WELL_KNOWN_SOURCES.get(name) };
  if (name.startsWith('protobunny/')) return under(shippedDirectory());
  if (!name.startsWith('google/protobuf/')) return undefined;
  const source = under(dirname(createRequire(import.meta.url).resolve('protobufjs/package.json')));
  return source && { ...source, isBorrowed: true };
}

/** This package's own `proto` folder. */
function shippedDirectory(): string {
  return join(dirname(findPackageJson({ cwd: fileURLToPath(import.meta.url) })!), 'proto');
}

function display(path: string): string {
  return isInside(process.cwd(), path) ? relative(process.cwd(), path) || '.' : path;
}
