import { dirname } from 'node:path';
import { up as findPackageJson } from 'empathic/package';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { isPlainObject } from '../util/is-record.js';
import { errorText } from '../util/error-text.js';
import { readTextFile, UNREADABLE } from '../util/text-file.js';

/** The `protobunny` key of a `package.json`. Paths are relative to that file. */
export interface ProjectSettings {
  /** Where the `.proto` files are. */
  messagesDirectory?: string | string[];
  /** Folders that only resolve imports. */
  importDirectories?: string | string[];
  /** Where generated code goes. */
  output?: string;
  /** How generated files spell their imports of each other: `js`, `ts` or `none`. */
  importExtension?: string;
  prefix?: string;
  backend?: string;
  pythonPackage?: string;
}

/** A project's `package.json`. */
export interface ProjectFile {
  path: string;
  directory: string;
  /** The package's name. */
  name: string | undefined;
  /** Empty if the file has no `protobunny` key. */
  settings: ProjectSettings;
  /** Whether the package declares `"type": "module"`. */
  isModule: boolean;
}

export const DEFAULT_PREFIX = 'pb';

const LISTS = ['messagesDirectory', 'importDirectories'];
const KEYS = [...LISTS, 'output', 'importExtension', 'prefix', 'backend', 'pythonPackage'];

/**
 * Reads the nearest `package.json` at or above a directory, if there is one.
 * @throws ProtobunnyError if it is not valid JSON, or a setting is unknown or of the wrong type.
 */
export function readProjectFile(cwd: string): ProjectFile | undefined {
  const path = findPackageJson({ cwd });
  if (!path) return undefined;
  const { protobunny = {}, type, name } = readJsonObject(path);
  return {
    path,
    directory: dirname(path),
    name: typeof name === 'string' ? name : undefined,
    settings: checkSettings(path, protobunny),
    isModule: type === 'module',
  };
}

/** @throws ProtobunnyError if the file cannot be read, or holds anything else. */
export function readJsonObject(path: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(readTextFile(path));
  } catch (error) {
    throw invalid(path, `cannot be read as JSON: ${errorText(error)}`);
  }
  if (!isPlainObject(value)) throw invalid(path, 'must hold a JSON object.');
  return value;
}

function checkSettings(path: string, settings: unknown): ProjectSettings {
  if (!isPlainObject(settings)) throw invalid(path, '"protobunny" must be an object of settings.');
  for (const [key, value] of Object.entries(settings)) {
    if (!KEYS.includes(key)) {
      throw invalid(path, `"protobunny" has no setting ${JSON.stringify(key)}. The settings are ${KEYS.join(', ')}.`);
    }
    const takesList = LISTS.includes(key);
    for (const item of takesList && Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (typeof item !== 'string') {
        const expected = takesList ? 'a string or a list of them' : 'a string';
        throw invalid(path, `"protobunny.${key}" must be ${expected}, got ${JSON.stringify(value)}.`);
      }
      if (item.includes(UNREADABLE)) {
        throw invalid(path, `"protobunny.${key}" has text in an unknown encoding. Save the file as UTF-8.`);
      }
      if (/\p{Cc}/u.test(item)) {
        throw invalid(path, `"protobunny.${key}" has a control character: ${JSON.stringify(item)}. In paths, use "/".`);
      }
    }
  }
  return settings;
}

function invalid(path: string, reason: string): ProtobunnyError {
  return new ProtobunnyError(escapeControls(`${path}: ${reason}`));
}
