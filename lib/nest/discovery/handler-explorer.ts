import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { AppBus } from '../../features/index.js';
import { queuesOf } from '../../bus/worker/binding.js';
import { WiringCheck } from '../../bus/worker/wiring-check.js';
import { ConfigurationError } from '../../errors.js';
import { assign, assignElsewhere, overridesOf, type Assignment } from './assign-handlers.js';
import { errorText, readSafely } from '../../util/error-text.js';
import { Connections } from '../connections.js';
import { installErrorTap } from '../invocation/error-tap.js';
import type { HandlerMethod } from '../decorators/handler-metadata.js';
import { findDeadHandlers, handlersOf } from './handler-methods.js';
import { shieldPipedParameters } from '../http/message.pipe.js';
import { isLazy } from './lazy-modules.js';
import { handlerProvidersOf, type Wrapper } from './provider-handlers.js';
import { schedulesOf } from '../decorators/scheduled.decorator.js';
import { DEFAULT_CONNECTION } from '../tokens.js';

interface HandlerInfo {
  readonly method: HandlerMethod;
  readonly hasFilters: boolean;
  /** Empty for a handler that is switched off. */
  readonly assignments: readonly Assignment[];
}

/** Finds the app's handlers while it is built, so that the mistakes in them are reported together, before any I/O. */
@Injectable()
export class HandlerExplorer {
  /** In the order in which Nest registers them: once for each module that lists their class. */
  handlers: readonly HandlerInfo[] = [];
  private classes: ReadonlySet<unknown> = new Set();
  private hasExplored = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(Connections) private readonly connections: Connections,
  ) {}

  /** Does its work once, when the last connection has been created. */
  explore(): void {
    if (this.hasExplored || !this.connections.isComplete) return;
    const wrappers = this.owners();
    const mistakes: string[] = [];
    const byClass = new Map<unknown, HandlerInfo[]>();
    for (const { metatype, isTransient } of wrappers) {
      if (byClass.has(metatype)) continue;
      shieldPipedParameters(metatype as Type);
      const dead = findDeadHandlers(metatype as Type, this.isOn);
      mistakes.push(...dead.mistakes);
      dead.warnings.forEach((warning) => this.warn(warning));
      byClass.set(
        metatype,
        handlersOf(metatype).map((method) => this.inspect(method, isTransient, mistakes)),
      );
    }
    report(mistakes);
    this.hasExplored = true;
    this.handlers = wrappers.flatMap(({ metatype }) => byClass.get(metatype)!);
    const classes = this.lateClasses();
    if (isLazy(this.modules, HandlerExplorer)) this.refuseLazy(classes);
    this.declareGroups();
  }

  /** Call it once the providers exist: only then is the class of a factory's product known. */
  checkProviders(): void {
    const owners = new Set<unknown>(this.owners().map(({ metatype }) => metatype));
    const classes = this.wrappersOf('providers').flatMap((wrapper) => [
      wrapper.metatype,
      (wrapper.instance as object | null | undefined)?.constructor,
      // A request-scoped factory has made nothing yet, so only its token tells the class.
      wrapper.inject && !wrapper.isAlias && !wrapper.isDependencyTreeStatic() ? wrapper.token : undefined,
    ]);
    const misplaced = [...new Set(classes)].filter((type) => !owners.has(type)).flatMap(handlersOf);
    report(
      misplaced.map(
        ({ name, owner }) =>
          `${name}: Nest gives no guards, pipes or scopes to a provider that is made in this way. ` +
          `List ${owner.name} itself under its module's providers, and give it other tokens with useExisting.`,
      ),
    );
  }

  /** Call it after a module was loaded lazily. Nest registers no handler of such a module, and runs no hook. */
  checkLateClasses(): void {
    this.refuseLazy(this.lateClasses());
  }

  /** Also refuses handlers that stand in each other's way. */
  private declareGroups(): void {
    const checks = new Map<AppBus, WiringCheck>();
    for (const { method, assignments } of this.handlers) {
      for (const { bus, spec } of assignments) {
        const { binding } = bus.bind(method.name, spec, () => undefined, method);
        if (!checks.has(bus)) checks.set(bus, new WiringCheck());
        checks.get(bus)!.add(binding);
        bus.groups.add(queuesOf(binding));
      }
      for (const { bus, spec } of method.declaration.specs.flatMap(
        (each) => assignElsewhere(each, this.connections) ?? [],
      )) {
        // A mistake in it is for its worker to report.
        bus.groups.addForOthers(readSafely(() => queuesOf(bus.bind(method.name, spec, () => undefined).binding), []));
      }
    }
  }

  /** The controllers and providers that have come since the last call. */
  private lateClasses(): Type[] {
    const all = [...this.wrappersOf('controllers'), ...this.wrappersOf('providers')].map(({ metatype }) => metatype);
    const late = all.filter((type) => typeof type === 'function' && type.prototype && !this.classes.has(type));
    this.classes = new Set(all);
    return late as Type[];
  }

  private refuseLazy(classes: readonly Type[]): void {
    const names = classes.flatMap((type) => [
      ...handlersOf(type).map(({ name }) => name),
      ...schedulesOf(type.prototype as object).map(({ method }) => `${type.name}.${method}`),
    ]);
    const fix = 'Import that module at startup, or use ProtobunnyService.subscribe.';
    report(names.filter(this.isOn).map((name) => `${name}: Nest never starts it in a lazily loaded module. ${fix}`));
  }

  private readonly isOn = (name: string): boolean => overridesOf(name, DEFAULT_CONNECTION, this.connections) !== false;

  private inspect(method: HandlerMethod, isTransient: boolean, mistakes: string[]): HandlerInfo {
    const { name, owner, descriptor, declaration } = method;
    if (isTransient) mistakes.push(`${name}: Nest makes no instance of a transient class for it. Use Scope.REQUEST.`);
    const assignments = declaration.specs.flatMap((spec) => {
      try {
        const assignment = assign(name, spec, this.connections);
        assignment?.bus.bind(name, assignment.spec, () => undefined);
        return assignment ?? [];
      } catch (error) {
        const text = errorText(error);
        mistakes.push(text.startsWith(`${name}: `) ? text : `${name}: ${text.replace(/^The/, 'the')}`);
        return [];
      }
    });
    return { method, assignments, hasFilters: installErrorTap(owner, method.method, descriptor) };
  }

  private warn(text: string): void {
    this.connections.all[0]?.bus.settings.log.warn(text);
  }

  /** The classes whose handlers Nest registers, in its order. */
  private owners(): Wrapper[] {
    const { modules } = this;
    return [...modules.values()].flatMap((module) => [
      ...module.controllers.values(),
      ...handlerProvidersOf(module, modules),
    ]);
  }

  private wrappersOf(kind: 'controllers' | 'providers'): Wrapper[] {
    return [...this.modules.values()].flatMap((module): Wrapper[] => [...module[kind].values()]);
  }
}

function report(mistakes: readonly string[]): void {
  if (mistakes.length > 0) throw new ConfigurationError([...new Set(mistakes)].join('\n'));
}
