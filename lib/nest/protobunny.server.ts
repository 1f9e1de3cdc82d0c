import { Inject, Injectable } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { Server, type CustomTransportStrategy, type MessageHandler } from '@nestjs/microservices';
import type { Bus } from '../bus/bus.js';
import type { Handler } from '../bus/consume/binding.js';
import { UnsupportedError } from '../bus/errors.js';
import { invoke } from './error-tap.js';
import { HandlerExplorer } from './handler-explorer.js';
import { declarationOfHandler, type Declaration } from './handler-metadata.js';
import { Lifecycle } from './lifecycle.js';
import { installResultTap, keepingResult } from './result-tap.js';
import { BUS, TRANSPORT_ID } from './tokens.js';

/** The custom transport strategy. `ProtobunnyModule.microservice()` hands it to Nest. */
@Injectable()
export class ProtobunnyServer extends Server implements CustomTransportStrategy {
  /** Keeps our handlers from other transports. */
  override transportId = TRANSPORT_ID;
  private readonly registered: { declaration: Declaration; handler: MessageHandler }[] = [];
  private id: symbol = TRANSPORT_ID;
  private tappedWithGlobals: boolean | undefined;
  private traced = false;

  /** @internal */
  constructor(
    @Inject(BUS) private readonly bus: Bus,
    @Inject(HandlerExplorer) private readonly explorer: HandlerExplorer,
    @Inject(Lifecycle) private readonly lifecycle: Lifecycle,
    @Inject(ApplicationConfig) private readonly appConfig: ApplicationConfig,
  ) {
    super();
    // Nest has no hook before it builds the handlers, but it reads this property right then.
    Object.defineProperty(this, 'transportId', {
      get: () => (this.tapResults(), this.id),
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
    if (declaration) this.registered.push({ declaration, handler });
  }

  /** Called by Nest. Handlers start once the app has also bootstrapped. */
  listen(callback: (error?: unknown) => void): void {
    this.lifecycle.listen(() => this.startHandlers()).then(() => callback(), callback);
  }

  /** Called by Nest. Stops intake and waits for running handlers; publishing stays open until the last hook. */
  async close(): Promise<void> {
    await this.bus.subscriptions.drain();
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
    const { appConfig } = this;
    const hasGlobals = appConfig.getGlobalInterceptors().length + appConfig.getGlobalRequestInterceptors().length > 0;
    if (this.tappedWithGlobals === hasGlobals) return;
    this.tappedWithGlobals = hasGlobals;
    for (const method of this.explorer.methods) installResultTap(method, hasGlobals);
  }

  private async startHandlers(): Promise<void> {
    const globalFilters = this.appConfig.getGlobalFilters().length + this.appConfig.getGlobalRequestFilters().length;
    const subscriptions = this.registered.flatMap(({ declaration, handler }) => {
      const { name, hasFilters, method } = this.explorer.handlers.get(declaration)!;
      const filtered = hasFilters || globalFilters > 0;
      const run = keepingResult(method, (payload, context) => invoke(handler, filtered, payload, context));
      return declaration.interests.map((interest) =>
        this.bus.bind(name, interest, this.traced ? this.trace(run) : run),
      );
    });
    await Promise.all(subscriptions.map((subscription) => this.bus.subscriptions.add(subscription)));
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
