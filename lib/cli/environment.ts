import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import type { Environment } from '../bus/settings/broker-url.js';
import { readProjectFile } from '../bus/settings/project-file.js';
import { isFile } from '../codegen/files.js';
import { decodeText } from '../message/index.js';

/** What an app with `ConfigModule.forRoot()` sees: the environment, and under it the project's `.env`. */
export function environment(): Environment {
  const path = ['.', readProjectFile(process.cwd())?.directory ?? '.'].map((at) => resolve(at, '.env')).find(isFile);
  if (!path) return process.env;
  // Node 20 takes a line with no = for the start of the next name, and a comment with one for a setting.
  const lines = decodeText(readFileSync(path)).split(/\r\n?|\n/);
  const settings = lines.filter((line) => /^\s*(export\s+)?\w+\s*=/.test(line));
  return { ...Object.assign({}, ...settings.map((line) => parseEnv(line.trim()))), ...process.env } as Environment;
}
