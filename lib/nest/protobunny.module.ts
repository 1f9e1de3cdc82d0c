import { ConfigurableModuleBuilder, Inject, Logger, Module, type DynamicModule } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { AsyncMicroserviceOptions } from '@nestjs/microservices';
import { Bus } from '../bus/bus.js';
import type { ProtobunnyOptions } from '../bus/options.js';
import { resolveSettings } from '../bus/settings/resolve-settings.js';
import { loadTelemetry } from '../bus/telemetry/load-telemetry.js';
import { HandlerExplorer } from './handler-explorer.js';
import { ProtobunnyHooksModule, runOutermost } from './hook-order.js';
import { Lifecycle } from './lifecycle.js';
import { ProtobunnyHealthIndicator } from './protobunny.health.js';
import { ProtobunnyServer } from './protobunny.server.js';
import { ProtobunnyService } from './protobunny.service.js';
import { BUS, OPTIONS, OVERRIDES, type Overrides } from './tokens.js';

/** Gives the module `forRoot` and `forRootAsync`. */
const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<ProtobunnyOptions>({ optionsInjectionToken: OPTIONS })
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createProtobunnyOptions')
  .setExtras<{ isGlobal?: boolean }>({ isGlobal: true }, (module, { isGlobal }) => ({
    ...module,
    global: isGlobal ?? true,
  }))
  .build();

async function createBus(options: ProtobunnyOptions, { adjust, recorder }: Overrides): Promise<Bus> {
  const settings = resolveSettings(adjust?.(options) ?? options, new Logger('Protobunny'));
  const instruments = [await loadTelemetry(settings), recorder].filter((instrument) => instrument !== undefined);
  return new Bus(settings, instruments);
}

/** Import it once, with `forRoot` or `forRootAsync`. It is global unless `isGlobal` is false. */
@Module({
  imports: [ProtobunnyHooksModule],
  providers: [
    { provide: OVERRIDES, useValue: {} },
    { provide: BUS, inject: [OPTIONS, OVERRIDES], useFactory: createBus },
    HandlerExplorer,
    Lifecycle,
    ProtobunnyServer,
    ProtobunnyService,
    ProtobunnyHealthIndicator,
  ],
  exports: [ProtobunnyServer, ProtobunnyService, ProtobunnyHealthIndicator],
})
export class ProtobunnyModule extends ConfigurableModuleClass {
  /** @internal */
  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    super();
    runOutermost(modules, ProtobunnyModule);
  }

  /** What is left out comes from the environment, then from the `protobunny` key of package.json. */
  static override forRoot(options: ProtobunnyOptions & { isGlobal?: boolean } = {}): DynamicModule {
    return super.forRoot(options);
  }

  /** The argument for `NestFactory.createMicroservice` and `app.connectMicroservice`, which starts the handlers. */
  static microservice(): AsyncMicroserviceOptions {
    return { inject: [ProtobunnyServer], useFactory: (strategy: ProtobunnyServer) => ({ strategy }) };
  }
}
