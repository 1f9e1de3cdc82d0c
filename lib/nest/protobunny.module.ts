import { ConfigurableModuleBuilder, Module, type DynamicModule } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { AsyncMicroserviceOptions } from '@nestjs/microservices';
import type { AppBus } from '../features/index.js';
import { ConfigurationError } from '../errors.js';
import type { ProtobunnyOptions, ProtobunnyOptionsInput } from '../features/index.js';
import { matching } from '../config/rules.js';
import { Connections } from './connections.js';
import { ProtobunnyCoreModule } from './core.module.js';
import { HandlerExplorer } from './discovery/handler-explorer.js';
import { keepProtoJsonThroughSerializer } from './http/serializer.js';
import { getProtobunnyToken } from './inject-protobunny.decorator.js';
import { ProtobunnyServer } from './protobunny.server.js';
import { ProtobunnyService } from './protobunny.service.js';
import { BUS, DEFAULT_CONNECTION, OPTIONS, REGISTRATION, type Registration } from './tokens.js';

const checkName = matching(/^[\w-]{1,64}$/, 'up to 64 letters, digits, _ and -');

/** Gives the module `forRoot` and `forRootAsync`. */
const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<ProtobunnyOptionsInput>({
  optionsInjectionToken: OPTIONS,
})
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createProtobunnyOptions')
  .setExtras<{ isGlobal?: boolean; name?: string }>({ isGlobal: true, name: DEFAULT_CONNECTION }, withConnection)
  .build();

/** Unlike `ProtobunnyModule`, it does not offer the default connection's service. */
@Module({ imports: [ProtobunnyCoreModule], exports: [ProtobunnyCoreModule] })
class NamedProtobunnyModule {}

function withConnection(
  definition: DynamicModule,
  { isGlobal, name = DEFAULT_CONNECTION }: { isGlobal?: boolean; name?: string },
): DynamicModule {
  checkName(name, 'options.name');
  const registration: Registration = { name };
  const token = getProtobunnyToken(name);
  async function createBus(
    options: ProtobunnyOptions,
    connections: Connections,
    explorer: HandlerExplorer,
  ): Promise<AppBus> {
    await keepProtoJsonThroughSerializer();
    const { bus } = await connections.create(registration, options);
    explorer.explore();
    return bus;
  }
  const serviceOf = (bus: AppBus, connections: Connections): ProtobunnyService =>
    connections.all.find((connection) => connection.bus === bus)!.service;
  return {
    ...definition,
    module: name === DEFAULT_CONNECTION ? definition.module : NamedProtobunnyModule,
    global: isGlobal ?? true,
    providers: [
      ...(definition.providers ?? []),
      { provide: REGISTRATION, useValue: registration },
      { provide: BUS, inject: [OPTIONS, Connections, HandlerExplorer], useFactory: createBus },
      { provide: token, inject: [BUS, Connections], useFactory: serviceOf },
    ],
    exports: [token],
  };
}

/** Import it once for each broker, with `forRoot` or `forRootAsync`. It is global unless `isGlobal` is false. */
@Module({
  imports: [ProtobunnyCoreModule],
  // `forRoot` replaces this provider.
  providers: [{ provide: ProtobunnyService, useFactory: refuseBareImport }],
  exports: [ProtobunnyCoreModule, ProtobunnyService],
})
export class ProtobunnyModule extends ConfigurableModuleClass {
  /**
   * What is left out comes from the environment, then from the `protobunny` key of package.json. A second broker needs
   * a `name`, for `@InjectProtobunny` and the handlers' `connection`.
   */
  static override forRoot(options: ProtobunnyOptionsInput & { isGlobal?: boolean; name?: string } = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** The argument for `NestFactory.createMicroservice` and `app.connectMicroservice`, which starts all handlers. */
  static microservice(): AsyncMicroserviceOptions {
    return { inject: [ModulesContainer], useFactory: (modules: ModulesContainer) => ({ strategy: serverIn(modules) }) };
  }
}

function serverIn(modules: ModulesContainer): ProtobunnyServer {
  const provider = [...modules.values()].find(({ providers }) => providers.has(ProtobunnyServer));
  if (provider) return provider.providers.get(ProtobunnyServer)!.instance as ProtobunnyServer;
  throw new ConfigurationError(
    "ProtobunnyModule.microservice() finds no connection. Add ProtobunnyModule.forRoot() to the root module's imports.",
  );
}

function refuseBareImport(): never {
  throw new ConfigurationError(
    'ProtobunnyModule is imported without options. Import ProtobunnyModule.forRoot() once, in the root module, ' +
      'and remove this import: the module is global.',
  );
}
