import type { Environment } from '../config/broker-url.js';
import { readEnvFile } from '../config/env-file.js';
import { readProjectFile } from '../config/project-file.js';

/** What an app with `ConfigModule.forRoot()` sees: the environment, and under it the project's `.env`. */
export function environment(): Environment {
  return { ...readEnvFile(['.', readProjectFile(process.cwd())?.directory]), ...process.env };
}
