// Nest runs no hook of a lazily loaded module, and tells nobody of one. Both ways round that are undocumented.
import type { OnApplicationShutdown, OnModuleDestroy, Type } from '@nestjs/common';
import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';

export type Module = NonNullable<ReturnType<ModulesContainer['get']>>;

/** Whether the root module does not import the module of this provider, directly or through others. */
export function isLazy(modules: ModulesContainer, provider: Type): boolean {
  const reached = new Set([rootOf(modules)]);
  // A set's iterator also visits what is added on the way.
  for (const module of reached) for (const imported of module.imports) reached.add(imported);
  return ![...reached].some(({ providers }) => providers.has(provider));
}

/** Has `app.close()` call these hooks among the root module's own. */
export function closeWithApp(modules: ModulesContainer, hooks: OnModuleDestroy & OnApplicationShutdown): void {
  rootOf(modules).addProvider({ provide: Symbol('nestjs-protobunny.lazy-hooks'), useValue: hooks });
}

export function afterEachLazyLoad(loader: LazyModuleLoader, listener: () => void): void {
  const load = loader.load.bind(loader);
  loader.load = async (...args) => {
    const loaded = await load(...args);
    listener();
    return loaded;
  };
}

/** The container lists Nest's own module first, and the root module next. */
export function rootOf(modules: ModulesContainer): Module {
  return [...modules.values()].find(({ name }) => name !== 'InternalCoreModule')!;
}
