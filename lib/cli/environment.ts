import { expand } from 'dotenv-expand';
import type { Environment } from '../config/broker-url.js';
import { readEnvFile } from '../config/env-file.js';
import { readProjectFile } from '../config/project-file.js';
import { isSecretVariable, referencesIn } from '../config/unexpanded.js';
import { ConfigurationError } from '../errors.js';
import { NOT_UNICODE, UNREADABLE } from '../util/text-file.js';

const OUR_VARIABLE = /^(PROTOBUNNY|RABBITMQ|REDIS|NATS|MQTT|MOSQUITTO|POSTGRES)_/;

/** What an app with `ConfigModule.forRoot()` sees: the environment, and under it the project's `.env`. */
export function environment(): Environment {
  const inFile = readEnvFile(['.', readProjectFile(process.cwd())?.directory]);
  const used = Object.keys(inFile).filter((name) => OUR_VARIABLE.test(name) && !(name in process.env));
  const garbled = used.find((name) => inFile[name]?.includes(UNREADABLE));
  if (garbled) throw new ConfigurationError(`.env sets ${garbled}, but ${NOT_UNICODE}.`);
  return withExpanded(inFile);
}

/**
 * Expands `${NAME}` as `expandVariables` does. An app without that option would refuse the reference.
 * A reference to an unset variable is kept, and refused where it is used. As empty text, it could name another broker.
 */
function withExpanded(inFile: Environment): Environment {
  const known: Record<string, string> = { ...(process.env as Record<string, string>) };
  const isSet = (name: string): boolean => name in known;
  for (const [name, value = ''] of Object.entries(inFile)) {
    if (isSet(name)) continue;
    const references = referencesIn(value, isSecretVariable(name), isSet);
    const canExpand = references.every(({ name, text }) =>
      isSet(name) ? referencesIn(known[name]!, false, isSet).length === 0 : /[-+]/.test(text),
    );
    if (references.length > 0 && canExpand) expand({ parsed: { [name]: value }, processEnv: known });
    else known[name] = value;
  }
  return known;
}
