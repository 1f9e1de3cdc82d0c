import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ConfigurationError } from '../bus/errors.js';
import { assign, checkRepeatedNames, type Assignment } from './assign-handlers.js';
import { errorText } from '../util/error-text.js';
import { Connections } from './connections.js';
import { installErrorTap } from './error-tap.js';
import type { HandlerMethod } from './handler-metadata.js';
import { findDeadHandlers, handlersOf } from './handler-methods.js';
import { shieldPipedParameters } from './http/message.pipe.js';
import { isLazy } from './lazy-modules.js';

export interface HandlerInfo {
  readonly method: HandlerMethod;
  readonly hasFilters: boolean;
  /** Empty for a handler that is switched off. */
  readonly assignments: readonly Assignment[];
}

interface Wrapper {
  readonly metatype: unknown;
  readonly instance: unknown;
  readonly isTransient: boolean;
}

/** Finds the app's handlers while it is built, so that the mistakes in them are reported together, before any I/O. */
@Injectable()
export class HandlerExplorer {
  /** In the order in which Nest registers them: once for each module that lists their controller. */
  handlers: readonly HandlerInfo[] = [];
  private controllers: ReadonlySet<unknown> | undefined;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(Connections) private readonly connections: Connections,
  ) {}

  /** Does its work once, when the last connection has been created. */
  explore(): void {
    if (this.controllers || !this.connections.isComplete) return;
    const wrappers = this.wrappersOf('controllers');
    const mistakes: string[] = [];
    const byController = new Map<unknown, HandlerInfo[]>();
    for (const { metatype, isTransient } of wrappers) {
      if (byController.has(metatype)) continue;
      shieldPipedParameters(metatype as Type);
      const dead = findDeadHandlers(metatype as Type);
      mistakes.push(...dead.mistakes);
      dead.warnings.forEach((warning) => this.warn(warning));
      byController.set(
        metatype,
        handlersOf(metatype).map((method) => this.inspect(method, isTransient, mistakes)),
      );
    }
    report(mistakes);
    this.controllers = new Set(byController.keys());
    this.handlers = wrappers.flatMap(({ metatype }) => byController.get(metatype)!);
    checkRepeatedNames(
      this.connections,
      this.handlers.flatMap(({ assignments }) => assignments),
    );
    const wanted = this.handlers.filter(({ assignments }) => assignments.length > 0).map(({ method }) => method);
    if (isLazy(this.modules, HandlerExplorer)) this.warnOfLazy(wanted);
  }

  /** Call it once the providers exist: only then is the class of a factory's product known. */
  checkProviders(): void {
    const controllers = new Set<unknown>(this.wrappersOf('controllers').map(({ metatype }) => metatype));
    const classes = this.wrappersOf('providers').flatMap(({ metatype, instance }) => [
      metatype,
      (instance as object | null | undefined)?.constructor,
    ]);
    const misplaced = [...new Set(classes)].filter((type) => !controllers.has(type)).flatMap(handlersOf);
    report(
      misplaced.map(
        ({ name, owner }) =>
          `${name}: Nest calls handlers only on controllers. ` +
          `Mark ${owner.name} with @Controller() and list it under its module's controllers.`,
      ),
    );
  }

  /** Call it after a module was loaded lazily. Nest registers no controller of such a module. */
  checkLateControllers(): void {
    const controllers = new Set(this.wrappersOf('controllers').map(({ metatype }) => metatype));
    const late = [...controllers].filter((type) => !this.controllers?.has(type)).flatMap(handlersOf);
    this.controllers = controllers;
    this.warnOfLazy(late);
  }

  private warnOfLazy(methods: readonly HandlerMethod[]): void {
    if (methods.length === 0) return;
    this.warn(
      `${methods.map(({ name }) => name).join(', ')} will get no messages, because Nest starts no handler through a lazily loaded module. ` +
        'Import that module at startup, or use ProtobunnyService.subscribe.',
    );
  }

  private inspect(method: HandlerMethod, isTransient: boolean, mistakes: string[]): HandlerInfo {
    const { name, owner, descriptor, declaration } = method;
    if (isTransient) mistakes.push(`${name}: Nest gives a transient controller no dependencies. Use Scope.REQUEST.`);
    const assignments = declaration.interests.flatMap((interest) => {
      try {
        const assignment = assign(name, interest, this.connections);
        assignment?.bus.bind(name, assignment.interest, () => undefined);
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

  private wrappersOf(kind: 'controllers' | 'providers'): Wrapper[] {
    return [...this.modules.values()].flatMap((module): Wrapper[] => [...module[kind].values()]);
  }
}

function report(mistakes: readonly string[]): void {
  if (mistakes.length > 0) throw new ConfigurationError([...new Set(mistakes)].join('\n'));
}
