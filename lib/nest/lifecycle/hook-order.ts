import {
  Inject,
  Injectable,
  Module,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/*
 * Nest runs start hooks from the module with the greatest `distance` to the least, and shutdown hooks the other way.
 * The property is not documented, but setting it is the only way to drain before every other provider's
 * `onModuleDestroy`, and to disconnect after every other `onApplicationShutdown`.
 */

/** Makes a module's hooks the first at startup and the last at shutdown. */
export function runOutermost(modules: ModulesContainer, type: Type): void {
  setDistance(modules, type, Infinity);
}

/** Hooks that are the last at startup and the first at shutdown. */
@Injectable()
export class InnermostHooks implements OnApplicationBootstrap, OnModuleDestroy {
  afterBootstrap?: () => Promise<void>;
  beforeDestroy?: () => Promise<void>;

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    setDistance(modules, ProtobunnyHooksModule, -1);
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.afterBootstrap?.();
  }

  async onModuleDestroy(): Promise<void> {
    await this.beforeDestroy?.();
  }
}

@Module({ providers: [InnermostHooks], exports: [InnermostHooks] })
export class ProtobunnyHooksModule {}

function setDistance(modules: ModulesContainer, type: Type, distance: number): void {
  for (const module of modules.values()) if (module.metatype === type) module.distance = distance;
}
