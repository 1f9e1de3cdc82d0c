import type { Environment } from '../config/broker-url.js';
import { readEnvFile } from '../config/env-file.js';
import { readProjectFile } from '../config/project-file.js';
import { ConfigurationError } from '../errors.js';
import { NOT_UNICODE, UNREADABLE } from '../util/text-file.js';

const OUR_VARIABLE = /^(PROTOBUNNY|RABBITMQ|REDIS|NATS|MQTT|MOSQUITTO|POSTGRES)_/;

/** What an app with `ConfigModule.forRoot()` sees: the environment, and under it the project's `.env`. */
export function environment(): Environment {
  const inFile = readEnvFile(['.', readProjectFile(process.cwd())?.directory]);
  const used = Object.keys(inFile).filter((name) => OUR_VARIABLE.test(name) && !(name in process.env));
  const garbled = used.find((name) => inFile[name]?.includes(UNREADABLE));
  if (garbled) throw new ConfigurationError(`.env sets ${garbled}, but ${NOT_UNICODE}.`);
  return { ...inFile, ...process.env };
}
