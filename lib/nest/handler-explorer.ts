import { Inject, Injectable, type Type } from '@nestjs/common';
import { MetadataScanner, ModulesContainer } from '@nestjs/core';
import type { Bus } from '../bus/bus.js';
import { ConfigurationError } from '../bus/errors.js';
import { errorText } from '../bus/text.js';
import { installErrorTap } from './error-tap.js';
import { declarationOf, type Declaration, type HandlerMethod } from './handler-metadata.js';
import { BUS } from './tokens.js';

export interface HandlerInfo {
  /** `Class.method`. */
  readonly name: string;
  readonly hasFilters: boolean;
  readonly method: HandlerMethod;
}

interface Wrapper {
  readonly metatype: unknown;
  readonly instance: unknown;
  readonly isTransient: boolean;
}

/** Finds the app's handlers while it is built, so that the mistakes in them are reported together, before any I/O. */
@Injectable()
export class HandlerExplorer {
  readonly handlers = new Map<Declaration, HandlerInfo>();
  readonly methods: readonly HandlerMethod[];

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(BUS) private readonly bus: Bus,
  ) {
    const controllers = this.wrappersOf('controllers');
    const transient = new Set(controllers.filter(({ isTransient }) => isTransient).map(({ metatype }) => metatype));
    this.methods = [...new Set(controllers.map(({ metatype }) => metatype))].flatMap(handlersOf);
    report(this.methods.flatMap((handler) => this.register(handler, transient.has(handler.owner))));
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
        ({ owner, method }) =>
          `${owner.name}.${method}: Nest calls handlers only on controllers. ` +
          `Mark ${owner.name} with @Controller() and list it under its module's controllers.`,
      ),
    );
  }

  /** Returns the handler's mistakes. */
  private register(found: HandlerMethod, isTransient: boolean): string[] {
    const { owner, method, descriptor, declaration } = found;
    const name = `${owner.name}.${method}`;
    if (isTransient) return [`${name}: Nest gives a transient controller no dependencies. Use Scope.REQUEST.`];
    // Controllers that inherit a method share its declaration.
    const sibling = this.handlers.get(declaration);
    const hasFilters = installErrorTap(owner, method, descriptor) || sibling?.hasFilters === true;
    this.handlers.set(declaration, { name: sibling ? `${sibling.name} or ${name}` : name, hasFilters, method: found });
    return declaration.interests.flatMap((interest) => {
      try {
        this.bus.bind(name, interest, () => undefined);
        return [];
      } catch (error) {
        return [errorText(error)];
      }
    });
  }

  private wrappersOf(kind: 'controllers' | 'providers'): Wrapper[] {
    return [...this.modules.values()].flatMap((module): Wrapper[] => [...module[kind].values()]);
  }
}

function report(mistakes: readonly string[]): void {
  if (mistakes.length > 0) throw new ConfigurationError(mistakes.join('\n'));
}

function handlersOf(candidate: unknown): HandlerMethod[] {
  if (typeof candidate !== 'function' || !candidate.prototype) return [];
  const owner = candidate as Type;
  const prototype = owner.prototype as Record<string, object>;
  return new MetadataScanner().getAllMethodNames(prototype).flatMap((method) => {
    const value = prototype[method]!;
    // A decorator that wraps the method copies its metadata, or else Nest does not see a handler there either.
    const declaration = declarationOf(value);
    return declaration ? [{ owner, method, descriptor: { value }, declaration }] : [];
  });
}
