import { Inject, Module } from '@nestjs/common';
import { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { Connections } from './connections.js';
import { HandlerExplorer } from './discovery/handler-explorer.js';
import { ProtobunnyHooksModule, runOutermost } from './lifecycle/hook-order.js';
import { afterEachLazyLoad, closeWithApp, isLazy } from './discovery/lazy-modules.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import { ProtobunnyHealthIndicator } from './protobunny.health.js';
import { ProtobunnyServer } from './protobunny.server.js';
import { OVERRIDES } from './tokens.js';

/** What an app has once, however many connections it has. */
@Module({
  imports: [ProtobunnyHooksModule],
  providers: [
    { provide: OVERRIDES, useValue: {} },
    Connections,
    HandlerExplorer,
    Lifecycle,
    ProtobunnyServer,
    ProtobunnyHealthIndicator,
  ],
  exports: [Connections, HandlerExplorer, ProtobunnyServer, ProtobunnyHealthIndicator],
})
export class ProtobunnyCoreModule {
  constructor(
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(LazyModuleLoader) loader: LazyModuleLoader,
    @Inject(HandlerExplorer) explorer: HandlerExplorer,
    @Inject(Lifecycle) lifecycle: Lifecycle,
  ) {
    runOutermost(modules, ProtobunnyCoreModule);
    afterEachLazyLoad(loader, () => explorer.checkLateClasses());
    if (!isLazy(modules, Lifecycle)) return;
    closeWithApp(modules, {
      onModuleDestroy: () => lifecycle.beforeDestroy(),
      onApplicationShutdown: () => lifecycle.onApplicationShutdown(),
    });
  }
}
