import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { decodeText } from '../message/index.js';
import { readSafely } from '../util/error-text.js';
import type { Environment } from './broker-url.js';

/** The variables of the first `.env` in these directories. */
export function readEnvFile(directories: readonly (string | undefined)[]): Environment {
  const paths = directories.flatMap((directory) => (directory === undefined ? [] : resolve(directory, '.env')));
  const path = paths.find((each) => readSafely(() => statSync(each).isFile(), false));
  if (!path) return {};
  // Node 20 takes a line with no = for the start of the next name, and a comment with one for a setting.
  const lines = decodeText(readFileSync(path)).split(/\r\n?|\n/);
  const settings = lines.filter((line) => /^\s*(export\s+)?\w+\s*=/.test(line));
  return Object.assign({}, ...settings.map((line) => parseEnv(line.trim()))) as Environment;
}
