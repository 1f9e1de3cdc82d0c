import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { decodeText, escapeControls, ProtobunnyError } from '../message/index.js';
import { isPlainObject } from '../message/objects.js';
import { errorText } from '../util/error-text.js';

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
  for (let directory = resolve(cwd); ; directory = dirname(directory)) {
    const path = join(directory, 'package.json');
    if (existsSync(path)) {
      const { protobunny = {}, type, name } = readManifest(path);
      const settings = checkSettings(path, protobunny);
      return {
        path,
        directory,
        name: typeof name === 'string' ? name : undefined,
        settings,
        isModule: type === 'module',
      };
    }
    if (dirname(directory) === directory) return undefined;
  }
}

function readManifest(path: string): Record<string, unknown> {
  let manifest: unknown;
  let isGuessed: boolean;
  try {
    const bytes = readFileSync(path);
    const text = decodeText(bytes);
    isGuessed = !isUtf8(bytes) && bytes.toString('latin1').endsWith(text);
    manifest = JSON.parse(text);
  } catch (error) {
    throw invalid(path, `cannot be read as JSON: ${errorText(error)}`);
  }
  if (!isPlainObject(manifest)) throw invalid(path, 'must hold a JSON object.');
  // Latin-1 is only a guess at the code page, and a wrong guess would name another directory or topic.
  if (isGuessed && /[\x80-\xff]/.test(JSON.stringify(manifest.protobunny ?? {}))) {
    throw invalid(path, '"protobunny" has non-ASCII text in an unknown encoding. Save the file as UTF-8.');
  }
  return manifest;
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
