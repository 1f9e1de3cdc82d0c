import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { Server, type CustomTransportStrategy, type MessageHandler } from '@nestjs/microservices';
import type { Handler } from '../bus/worker/binding.js';
import { describeRoute } from '../bus/worker/routes.js';
import { UnsupportedError } from '../errors.js';
import { hideFields } from '../util/credentials.js';
import { hasGlobal } from './global-enhancers.js';
import { invoke } from './invocation/error-tap.js';
import { HandlerExplorer } from './discovery/handler-explorer.js';
import { registerProvidersWith } from './discovery/provider-handlers.js';
import { declarationOfHandler, type Declaration } from './decorators/handler-metadata.js';
import { hintingAtHttp } from './http/enhancer-hint.js';
import { Lifecycle } from './lifecycle/lifecycle.js';
import { installResultTap, keepingResult } from './invocation/result-tap.js';
import { TRANSPORT_ID } from './tokens.js';

/** The custom transport strategy. `ProtobunnyModule.microservice()` hands it to Nest. */
@Injectable()
export class ProtobunnyServer extends Server implements CustomTransportStrategy {
  /** Keeps our handlers from other transports. */
  override transportId = TRANSPORT_ID;
  private readonly registered = new Map<Declaration, MessageHandler[]>();
  private id: symbol = TRANSPORT_ID;
  private hasGlobalInterceptors: boolean | undefined;
  private traced = false;

  /** @internal */
  constructor(
    @Inject(HandlerExplorer) private readonly explorer: HandlerExplorer,
    @Inject(Lifecycle) private readonly lifecycle: Lifecycle,
    @Inject(ApplicationConfig) private readonly appConfig: ApplicationConfig,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    super();
    hideFields(this);
    registerProvidersWith(this, modules);
    // Nest has no hook before it builds the handlers, but it reads this property right then.
    Object.defineProperty(this, 'transportId', {
      get: () => {
        this.tapResults();
        return this.id;
      },
      set: (id: symbol) => (this.id = id),
    });
  }

  /** Called by Nest. The inherited one would keep only the last method of each pattern. */
  override addHandler(
    _pattern: unknown,
    handler: MessageHandler,
    _isEvent?: boolean,
    extras?: Record<string, unknown>,
  ): void {
    const declaration = declarationOfHandler(extras);
    if (declaration) this.registered.set(declaration, [...(this.registered.get(declaration) ?? []), handler]);
  }

  /** Called by Nest. Handlers start once the app has also bootstrapped. */
  listen(callback: (error?: unknown) => void): void {
    this.lifecycle.listen(() => this.startHandlers()).then(() => callback(), callback);
  }

  /** Called by Nest. Stops taking messages and waits for running handlers; publishing stays open until the last hook. */
  async close(): Promise<void> {
    await this.lifecycle.drain();
  }

  /** Called by tracing tools. */
  override setOnProcessingStartHook(hook: Parameters<Server['setOnProcessingStartHook']>[0]): void {
    super.setOnProcessingStartHook(hook);
    this.traced = true;
  }

  /** Not supported: the connection is replaced on every reconnect. */
  on(): never {
    throw new UnsupportedError('ProtobunnyServer has no driver events. Use ProtobunnyHealthIndicator.');
  }

  /** Not supported: the connection is replaced on every reconnect. */
  unwrap(): never {
    throw new UnsupportedError('ProtobunnyServer does not expose its driver. Use ProtobunnyService.');
  }

  private tapResults(): void {
    const hasGlobals = hasGlobal(this.appConfig, 'Interceptors');
    if (this.hasGlobalInterceptors === hasGlobals) return;
    this.hasGlobalInterceptors = hasGlobals;
    for (const { method } of this.explorer.handlers) installResultTap(method, hasGlobals);
  }

  /** Classes that inherit a method share its declaration, so only the order tells their handlers apart. */
  private async startHandlers(): Promise<void> {
    const hasGlobalFilters = hasGlobal(this.appConfig, 'Filters');
    const hasGlobals = hasGlobal(this.appConfig, 'Guards') || this.hasGlobalInterceptors === true;
    const starts = this.explorer.handlers.flatMap(({ method, hasFilters, assignments }) => {
      const handler = this.registered.get(method.declaration)?.shift();
      if (!handler) return [];
      const filtered = hasFilters || hasGlobalFilters;
      const call = keepingResult(method, (payload, context) => invoke(handler, filtered, payload, context));
      return assignments.map(({ bus, spec }) => {
        const run = hintingAtHttp(method, hasGlobals, call, bus.settings.log);
        const subscriber = bus.bind(method.name, spec, this.traced ? this.trace(run) : run, method);
        return async () => {
          await bus.subscribers.add(subscriber, !bus.settings.waitForBroker);
          return () => bus.settings.log.log(`Mapped {${describeRoute(subscriber.binding)}} to ${method.name}`);
        };
      });
    });
    for (const log of await Promise.all(starts.map((start) => start()))) log();
  }

  private trace(run: Handler): Handler {
    return (payload, context) =>
      new Promise((resolve, reject) => {
        const rpcContext = context as never;
        const traced = async (): Promise<void> => {
          await Promise.resolve(run(payload, context)).then(resolve, reject);
          this.onProcessingEndHook?.(this.transportId, rpcContext);
        };
        Promise.resolve(this.onProcessingStartHook(this.transportId, rpcContext, traced)).catch(reject);
      });
  }
}
