import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import dotenv from 'dotenv';
import { ConfigurationError } from '../errors.js';
import { readSafely } from '../util/error-text.js';
import { MIXED_ENCODINGS, mixesEncodings, readTextFile } from '../util/text-file.js';
import type { Environment } from './broker-url.js';

/** The variables of the first `.env` in these directories, parsed as Nest's `ConfigModule` does. */
export function readEnvFile(directories: readonly (string | undefined)[]): Environment {
  const paths = directories.flatMap((directory) => (directory === undefined ? [] : resolve(directory, '.env')));
  const path = paths.find((each) => readSafely(() => statSync(each).isFile(), false));
  if (!path) return {};
  if (mixesEncodings(readFileSync(path))) throw new ConfigurationError(`Cannot read ${path}: ${MIXED_ENCODINGS}.`);
  return dotenv.parse(readTextFile(path));
}
