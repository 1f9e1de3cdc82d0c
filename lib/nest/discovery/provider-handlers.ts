// Nest builds handlers only for a module's controllers, and has no way to add others. So for the moment in which it does
// that for our server, each module lists its providers with handlers among them. Nest's own code then gives them their
// enhancers and scopes.
import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { NestMicroservice } from '@nestjs/microservices';
import type { HandlerMethod } from '../decorators/handler-metadata.js';
import { decoratedParameters } from '../decorators/parameters.js';
import { handlersOf } from './handler-methods.js';
import type { Module } from './lazy-modules.js';

export type Wrapper = Module['entryProviders'][number];

const ENHANCER_METADATA = ['__guards__', '__interceptors__', '__exceptionFilters__', '__pipes__'];

/** By our server. */
const modulesOf = new WeakMap<object, ModulesContainer>();
let isInstalled = false;

/** A module's providers whose handlers can run. A class that is a controller too counts only as that. */
export function handlerProvidersOf(module: Module, modules: ModulesContainer): Wrapper[] {
  const canRun = ({ metatype }: Wrapper): boolean => {
    const handlers = handlersOf(metatype);
    if (handlers.length === 0 || [...modules.values()].some(({ controllers }) => controllers.has(metatype!)))
      return false;
    // Nest skips a guard that it has not made, as some versions do not for `useClass`.
    return handlers.flatMap(enhancersOf).every((type) => module.injectables.has(type));
  };
  return module.entryProviders.filter(canRun);
}

export function registerProvidersWith(server: object, modules: ModulesContainer): void {
  modulesOf.set(server, modules);
  if (isInstalled) return;
  isInstalled = true;
  const register = Reflect.get(NestMicroservice.prototype, 'registerListeners');
  NestMicroservice.prototype.registerListeners = function (this: NestMicroservice): void {
    const ours = Object.values(this)
      .map((member: object) => modulesOf.get(member))
      .find(Boolean);
    const undo = [...(ours?.values() ?? [])].map((module) =>
      listAsControllers(module, handlerProvidersOf(module, ours!)),
    );
    try {
      register.call(this);
    } finally {
      for (const each of undo) each();
    }
  };
}

/** Returns the function that undoes it. */
function listAsControllers(module: Module, providers: readonly Wrapper[]): () => void {
  const listed = new Map([...module.controllers, ...providers.map((each) => [each.token, each] as const)]);
  if (providers.length > 0) Object.defineProperty(module, 'controllers', { value: listed, configurable: true });
  return () => {
    Reflect.deleteProperty(module, 'controllers');
    // A request-scoped handler keeps this list, and looks itself up by its class.
    for (const each of providers) listed.set(each.metatype!, each);
  };
}

function enhancersOf({ owner, method, descriptor }: HandlerMethod): Type[] {
  const declared = [owner, descriptor.value as object].flatMap((target) =>
    ENHANCER_METADATA.flatMap((key) => (Reflect.getMetadata(key, target) ?? []) as unknown[]),
  );
  const pipes = decoratedParameters(owner, method).flatMap(({ pipes }) => pipes ?? []);
  return [...declared, ...pipes].filter((each): each is Type => typeof each === 'function');
}
