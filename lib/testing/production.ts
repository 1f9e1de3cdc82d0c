import type { BusOptions } from '../config/options.js';
import { withChosenBroker } from '../config/app-settings.js';
import { readProjectFile } from '../config/project-file.js';
import { resolveSettings, settingsFor, type Settings } from '../config/resolve-settings.js';
import type { BuiltInTransport } from '../backends/built-in-settings.js';
import { BUILT_IN } from '../backends/built-in.js';

/** What a connection is configured to run on, as far as a test can tell. */
export class Production {
  /** `undefined` where only the environment of a deployment chooses the broker. */
  private readonly broker: Settings | undefined;

  private readonly options: BusOptions;

  constructor(given: BusOptions) {
    const project = readProjectFile(process.cwd());
    const { transport, backend, url, urls } = (this.options = withChosenBroker(given, [project]));
    const chosen = transport ?? backend ?? url ?? urls ?? (process.env.PROTOBUNNY_BACKEND || undefined);
    try {
      const settings = (chosen ?? project?.settings.backend) ? this.resolve() : undefined;
      this.broker = settings?.transport === BUILT_IN.memory ? undefined : settings;
    } catch {
      // A test needs no URL that works.
    }
  }

  /** The name of a broker that can take no transaction, for want of an outbox. */
  get brokerWithoutOutbox(): string | undefined {
    return this.broker && !this.broker.outbox && !isDatabase(this.broker) ? this.broker.backend : undefined;
  }

  /** Whether jobs are known to wait in a database, or nothing is known. */
  get mayStoreJobsInDatabase(): boolean {
    return !this.broker || isDatabase(this.broker.store ?? this.broker);
  }

  /** The settings of a link to the database that the app's transactions must be in. */
  databaseOf({ log }: Settings): Settings | undefined {
    if (this.options.outbox) {
      const settings = this.resolve({ backend: 'memory', transport: undefined, url: undefined, urls: undefined });
      return { ...settingsFor(settings.outbox!, settings), log, waitForBroker: true };
    }
    const { broker } = this;
    const database =
      broker?.store && isDatabase(broker.store) && !isDatabase(broker) ? settingsFor(broker.store, broker) : broker;
    return database && isDatabase(database) ? { ...database, log, waitForBroker: true } : undefined;
  }

  /** Gives memory the capabilities of the real broker, so that a test meets the same refusals and fallbacks. */
  restrict(memory: Settings): Settings {
    if (!this.broker) return memory;
    const { backend, store } = this.broker;
    const { capabilities, isStore } = this.broker.transport as BuiltInTransport;
    const { holdsJobs } = (store ?? this.broker).transport as BuiltInTransport;
    const transport: BuiltInTransport = {
      ...BUILT_IN.memory,
      capabilities,
      isStore: isStore || store !== undefined,
      holdsJobs,
    };
    return { ...memory, backend, transport };
  }

  private resolve(changes?: BusOptions): Settings {
    return resolveSettings({ ...this.options, ...changes }, console);
  }
}

function isDatabase({ transport }: Pick<Settings, 'transport'>): boolean {
  return 'joinTransaction' in transport;
}
