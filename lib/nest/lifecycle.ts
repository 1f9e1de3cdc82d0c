import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import type { Bus } from '../bus/bus.js';
import { HandlerExplorer } from './handler-explorer.js';
import { InnermostHooks } from './hook-order.js';
import { BUS } from './tokens.js';

const NOT_LISTENING_WARNING_DELAY = 5_000;
const IDLE_CHECK_INTERVAL = 1_000;

/** Ties the bus to Nest's hooks. Each may run twice, and `listen` may come before or after bootstrap. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationShutdown {
  private startHandlers: (() => Promise<void>) | undefined;
  private bootstrapped = false;
  private started: Promise<void> | undefined;
  private warning: NodeJS.Timeout | undefined;
  private idleCheck: NodeJS.Timeout | undefined;
  private running = false;

  constructor(
    @Inject(BUS) private readonly bus: Bus,
    @Inject(HandlerExplorer) private readonly explorer: HandlerExplorer,
    @Inject(InnermostHooks) hooks: InnermostHooks,
  ) {
    hooks.afterBootstrap = () => this.afterBootstrap();
    hooks.beforeDestroy = () => this.beforeDestroy();
  }

  /** The handlers that the app declares but has not started. */
  get idleHandlers(): string[] {
    return this.running ? [] : [...this.explorer.handlers.values()].map(({ name }) => name);
  }

  async onModuleInit(): Promise<void> {
    this.explorer.checkProviders();
    await this.bus.link.connect();
  }

  async listen(startHandlers: () => Promise<void>): Promise<void> {
    this.startHandlers = startHandlers;
    clearTimeout(this.warning);
    await this.startWhenReady();
  }

  async onApplicationShutdown(): Promise<void> {
    clearTimeout(this.warning);
    clearInterval(this.idleCheck);
    this.idleCheck = undefined;
    await this.bus.disconnect();
  }

  /**
   * Nest 11 skips every later hook once one throws, and does not tell us. So from here on the connection is open only
   * while it is in use: an idle one would keep the process alive for ever.
   */
  private async beforeDestroy(): Promise<void> {
    clearTimeout(this.warning);
    await this.bus.subscriptions.drain();
    this.idleCheck ??= setInterval(() => this.bus.inUse || this.bus.link.rest(), IDLE_CHECK_INTERVAL).unref();
  }

  private async afterBootstrap(): Promise<void> {
    this.bootstrapped = true;
    if (!this.startHandlers && this.explorer.handlers.size > 0) {
      this.warning ??= setTimeout(() => this.warnNotListening(), NOT_LISTENING_WARNING_DELAY).unref();
    }
    await this.startWhenReady();
  }

  private async startWhenReady(): Promise<void> {
    if (!this.bootstrapped || !this.startHandlers) return;
    try {
      await (this.started ??= this.startHandlers());
      this.running = true;
    } catch (error) {
      // An app that failed to start is rarely closed, and must not go on with half its handlers.
      await this.bus.disconnect();
      throw error;
    }
  }

  private warnNotListening(): void {
    this.bus.settings.log.warn(
      `${this.idleHandlers.join(', ')} will get no messages, because the transport was not started. In main.ts, add: ` +
        'app.connectMicroservice(ProtobunnyModule.microservice(), { inheritAppConfig: true }); ' +
        'await app.startAllMicroservices();',
    );
  }
}
