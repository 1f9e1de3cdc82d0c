import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { AppBus } from '../../features/index.js';
import { Connections } from '../connections.js';
import { HandlerExplorer } from '../discovery/handler-explorer.js';
import { InnermostHooks } from './hook-order.js';
import { addSchedules } from '../discovery/schedule-explorer.js';

const NOT_LISTENING_WARNING_DELAY = 5_000;
const IDLE_CHECK_INTERVAL = 1_000;

/** Ties the connections to Nest's hooks. Each may run twice, and `listen` may come before or after bootstrap. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationShutdown {
  private startHandlers: (() => Promise<void>) | undefined;
  private bootstrapped = false;
  private started: Promise<void> | undefined;
  private warning: NodeJS.Timeout | undefined;
  private idleCheck: NodeJS.Timeout | undefined;
  private running = false;
  private hasSchedules = false;

  constructor(
    @Inject(Connections) private readonly connections: Connections,
    @Inject(HandlerExplorer) private readonly explorer: HandlerExplorer,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(InnermostHooks) hooks: InnermostHooks,
  ) {
    hooks.afterBootstrap = () => this.afterBootstrap();
    hooks.beforeDestroy = () => this.beforeDestroy();
  }

  /** The handlers that the app declares and has not switched off, but has not started. */
  idleHandlers(buses: readonly AppBus[] = this.buses): string[] {
    const idle = this.running ? [] : this.explorer.handlers;
    const wanted = idle.filter(({ assignments }) => assignments.some(({ bus }) => buses.includes(bus)));
    return [...new Set(wanted.map(({ method }) => method.name))];
  }

  async onModuleInit(): Promise<void> {
    this.explorer.checkProviders();
    if (!this.hasSchedules) addSchedules(this.modules, this.connections);
    this.hasSchedules = true;
    const connect = async ({ links, settings, groups, schedules }: AppBus): Promise<void> => {
      if (!settings.waitForBroker) return links.forEach((link) => link.connectSoon());
      await Promise.all(links.map((link) => link.connect()));
      await Promise.all([groups.check(), schedules.check()]);
    };
    await this.orDisconnect(this.each(connect));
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
    await this.each((bus) => bus.disconnect());
  }

  /**
   * Nest 11 skips every later hook once one throws, and does not tell us. So from here on the connection is open only
   * while it is in use: an idle one would keep the process alive for ever.
   */
  async beforeDestroy(): Promise<void> {
    clearTimeout(this.warning);
    await this.drain();
    const restIfIdle = (): void => this.buses.forEach((bus) => bus.isInUse || bus.links.forEach((link) => link.rest()));
    this.idleCheck ??= setInterval(restIfIdle, IDLE_CHECK_INTERVAL).unref();
  }

  /** All connections drain before any closes, as a handler of one may publish on another. */
  async drain(): Promise<void> {
    await this.each((bus) => bus.drain());
  }

  private get buses(): AppBus[] {
    return this.connections.all.map(({ bus }) => bus);
  }

  private each(work: (bus: AppBus) => unknown): Promise<unknown> {
    return Promise.all(this.buses.map(work));
  }

  private async afterBootstrap(): Promise<void> {
    this.bootstrapped = true;
    if (!this.startHandlers && this.idleHandlers().length > 0) {
      this.warning ??= setTimeout(() => this.warnNotListening(), NOT_LISTENING_WARNING_DELAY).unref();
    }
    await this.startWhenReady();
    for (const { schedules } of this.buses) schedules.start();
  }

  private async startWhenReady(): Promise<void> {
    if (!this.bootstrapped || !this.startHandlers) return;
    await this.orDisconnect((this.started ??= this.startHandlers()));
    this.running = true;
  }

  /** An app that failed to start is rarely closed, and must not go on with half its handlers or connections. */
  private async orDisconnect(starting: Promise<unknown>): Promise<void> {
    try {
      await starting;
    } catch (error) {
      await this.each((bus) => bus.disconnect());
      throw error;
    }
  }

  private warnNotListening(): void {
    this.buses[0]!.settings.log.warn(
      `${this.idleHandlers().join(', ')} will get no messages, because the transport was not started. In main.ts, add: ` +
        'app.connectMicroservice(ProtobunnyModule.microservice()); await app.startAllMicroservices(); ' +
        'If this process only publishes, set handlers: false.',
    );
  }
}
