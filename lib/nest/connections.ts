import { Inject, Injectable, Logger } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AppBus } from '../features/index.js';
import { ConfigurationError } from '../errors.js';
import type { ProtobunnyOptions } from '../features/index.js';
import { resolveAppSettings } from '../config/app-settings.js';
import { resolveSettings } from '../config/resolve-settings.js';
import { loadTelemetry } from '../features/telemetry/load-telemetry.js';
import { show } from '../util/text.js';
import { ProtobunnyService } from './protobunny.service.js';
import { DEFAULT_CONNECTION, OVERRIDES, REGISTRATION, type Overrides, type Registration } from './tokens.js';

export interface NamedBus extends Registration {
  readonly bus: AppBus;
  readonly service: ProtobunnyService;
}

/** The app's connections, one for each `forRoot`. Nest resolves their options in any order. */
@Injectable()
export class Connections {
  private readonly created = new Map<Registration, NamedBus>();

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(OVERRIDES) private readonly overrides: Overrides,
  ) {}

  /** In the order of their modules, except that the one without a name comes first. */
  all: readonly NamedBus[] = [];

  /** Whether the app has a `forRoot` at all. */
  get isRegistered(): boolean {
    return this.registrations.length > 0;
  }

  get isComplete(): boolean {
    return this.registrations.every((registration) => this.created.has(registration));
  }

  find(name: string): NamedBus | undefined {
    return this.all.find((connection) => connection.name === name);
  }

  get(name: string): NamedBus {
    const found = this.find(name);
    if (found) return found;
    const names = this.all.map((connection) => show(connection.name)).join(', ');
    throw new ConfigurationError(
      `The app has no connection ${show(name)}. Name one of ${names}, or add a forRoot for it.`,
    );
  }

  async create(registration: Registration, options: ProtobunnyOptions): Promise<NamedBus> {
    const { name } = registration;
    if (Object.hasOwn(options ?? {}, 'name')) {
      throw new ConfigurationError('The name of a connection goes beside useFactory: forRootAsync({ name, … }).');
    }
    if (this.registrations.filter((each) => each.name === name).length > 1) {
      throw new ConfigurationError(
        `ProtobunnyModule.forRoot is imported twice${name === DEFAULT_CONNECTION ? '' : ` as ${show(name)}`}, and handlers would listen on only one of the two. ` +
          'Import it once, in the root module, or give each broker a name of its own.',
      );
    }
    const { adjust, restrict, observers, transactionsOf } = this.overrides;
    const logger = new Logger(name === DEFAULT_CONNECTION ? 'Protobunny' : `Protobunny:${name}`);
    const settings = adjust ? resolveSettings(adjust(options, name), logger) : resolveAppSettings(options, logger);
    const telemetry = await loadTelemetry(settings);
    const bus = new AppBus(restrict?.(settings, name) ?? settings, {
      name,
      telemetry,
      observers,
      transactions: transactionsOf?.(name),
    });
    const connection = { ...registration, bus, service: new ProtobunnyService(bus) };
    this.created.set(registration, connection);
    this.all = this.registrations.flatMap((each) => this.created.get(each) ?? []);
    return connection;
  }

  private get registrations(): Registration[] {
    const rank = ({ name }: Registration): number => Number(name !== DEFAULT_CONNECTION);
    return [...this.modules.values()]
      .flatMap(({ providers }) => (providers.get(REGISTRATION)?.instance as Registration | undefined) ?? [])
      .sort((a, b) => rank(a) - rank(b));
  }
}
