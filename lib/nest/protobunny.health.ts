import { Inject, Injectable } from '@nestjs/common';
import type { Bus } from '../bus/bus.js';
import { Lifecycle } from './lifecycle.js';
import { BUS } from './tokens.js';

/** The state of the connection and of every handler. */
export type ProtobunnyHealth = {
  /** `up` only when connected and every handler is subscribed. */
  status: 'up' | 'down';
  /** The backend in use. */
  backend: string;
  /** Whether there is a live connection now. */
  connected: boolean;
  /** How many handlers and subscriptions are receiving. */
  consumers: number;
  /** The names of those that are not. */
  inactive: string[];
};

/** A health indicator for @nestjs/terminus: `health.check([() => indicator.isHealthy('messaging')])`. */
@Injectable()
export class ProtobunnyHealthIndicator {
  /** @internal */
  constructor(
    @Inject(BUS) private readonly bus: Bus,
    @Inject(Lifecycle) private readonly lifecycle: Lifecycle,
  ) {}

  /** Answers from what the app already knows, so it never waits for the broker. */
  isHealthy<const Key extends string>(key: Key): Record<Key, ProtobunnyHealth> {
    const { link, subscriptions, settings } = this.bus;
    const stalled = subscriptions.all.filter(({ active }) => !active).map(({ binding }) => binding.name);
    const inactive = [...new Set([...this.lifecycle.idleHandlers, ...stalled])];
    const health: ProtobunnyHealth = {
      status: link.isConnected && inactive.length === 0 ? 'up' : 'down',
      backend: settings.backend,
      connected: link.isConnected,
      consumers: subscriptions.all.length - stalled.length,
      inactive,
    };
    return { [key]: health } as Record<Key, ProtobunnyHealth>;
  }
}
