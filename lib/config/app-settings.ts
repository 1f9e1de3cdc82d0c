import type { BuiltInTransport } from '../backends/built-in-settings.js';
import type { Log } from '../transport/connection.js';
import { MEMORY_IN_PRODUCTION } from '../backends/memory/risks.js';
import { refuseRisks } from '../transport/risks.js';
import { readSafely } from '../util/error-text.js';
import { ConfigurationError } from '../errors.js';
import type { BusOptions } from './options.js';
import type { Environment } from './broker-url.js';
import { entryOfProcess } from './entry.js';
import { readEnvFile } from './env-file.js';
import { BACKEND_NAMES } from './option-rules.js';
import { readProjectFile, type ProjectFile } from './project-file.js';
import { resolveSettings, type Settings } from './resolve-settings.js';

const ADDRESS = /^(RABBITMQ|REDIS|NATS|MQTT|MOSQUITTO|POSTGRES)_(URL|HOST|PORT)$/;

/** The settings of an app that is about to run. It refuses those under which messages would go astray. */
export function resolveAppSettings(options: BusOptions, log: Log): Settings {
  const [{ env }, cwd] = [process, process.cwd()];
  const own = entryOfProcess()?.project;
  const settings = resolveSettings(options, log, env, cwd, own);
  if (settings.backend === 'memory' && env.NODE_ENV === 'test') return settings;

  const projects = [readProjectFile(cwd), own];
  const meant = withChosenBroker(options, projects);
  const inFile = tryEnvFile([cwd, ...projects.map((project) => project?.directory)], log);
  refuseUnseen(inFile, env, settings, (given) => resolveSettings(meant, log, given, cwd, own));

  if (settings.backend === 'memory' && env.NODE_ENV === 'production') refuseMemory(settings);
  return settings;
}

/** Code may pick memory for tests, or while it sees no URL. The app's broker is still the one that package.json names. */
export function withChosenBroker(options: BusOptions, projects: readonly (ProjectFile | undefined)[]): BusOptions {
  const hasChosen = projects.some((project) => (project?.settings.backend ?? 'memory') !== 'memory');
  return options.backend === 'memory' && hasChosen ? { ...options, backend: undefined } : options;
}

/** The app may not use its `.env` at all, and may lack the right to read it, so no failure here stops it. */
function tryEnvFile(directories: readonly (string | undefined)[], log: Log): Environment {
  try {
    return readEnvFile(directories);
  } catch (error) {
    if (error instanceof ConfigurationError) log.warn(error.message);
    return {};
  }
}

/** Refuses a variable of `.env` that the app does not see. The CLI would use it, while the app used a default. */
function refuseUnseen(
  inFile: Environment,
  env: Environment,
  settings: Settings,
  resolve: (env: Environment) => Settings,
): void {
  const outcomeOf = (given: Environment): string | undefined =>
    readSafely(() => destinationOf(resolve(given)), undefined);
  for (const [name, value] of Object.entries(inFile)) {
    const stem = ADDRESS.exec(name)?.[1];
    if (!value || env[name] !== undefined || !(stem || name.startsWith('PROTOBUNNY_'))) continue;
    if (stem && ['URL', 'HOST', 'PORT'].some((part) => env[`${stem}_${part}`])) continue;
    const isOurAddress = stem !== undefined && BACKEND_NAMES[stem.toLowerCase()] === resolve(env).transport;
    if (outcomeOf({ ...env, [name]: value }) === (isOurAddress ? destinationOf(settings) : outcomeOf(env))) continue;
    throw new ConfigurationError(
      `.env sets ${name}, but the app does not see it, and would run on ${settings.backend} without it. ` +
        'Import ConfigModule.forRoot() and let the variable through its validate function, or pass the value as an option.',
    );
  }
}

function destinationOf({ transport, urls, prefix, store, pythonPackage }: Settings): string {
  const { name, address } = transport as BuiltInTransport;
  const withoutDefaults = urls.map((url) => url.replace(new RegExp(`(:${address?.port})?(/0?)?$`), ''));
  return JSON.stringify([name, withoutDefaults, prefix, store?.urls, pythonPackage]);
}

function refuseMemory({ acceptRisks }: Settings): void {
  try {
    refuseRisks([MEMORY_IN_PRODUCTION], acceptRisks);
  } catch (error) {
    throw new ConfigurationError(`Running in memory is refused. ${(error as Error).message}`, { cause: error });
  }
}
