import type { Notification } from 'pg';
import { cacheSuccess } from '../../util/cache-success.js';
import type { Sockets } from './sockets.js';

/** In milliseconds. With notifications, polling only makes up for one that was missed or never sent. */
const POLL = { besideNotifications: 1_000, alone: 100 };

/** `after` is an id: all new messages have a higher one. */
type Wake = (after: number) => void;

/** Tells readers when their queue may have a message for them. */
export class Wakeups {
  private readonly watchers = new Map<string, Set<Wake>>();
  /** They get only the notifications, as they poll by themselves. */
  private readonly subscribers = new Map<string, Set<() => void>>();
  private readonly ensureListening = cacheSuccess(() => this.listen());
  private isPolling = false;

  constructor(
    private readonly sockets: Sockets,
    /** A pooler shares its connections out, so notifications would reach its other clients. */
    private readonly isPooled: boolean,
    private readonly lease: number,
  ) {}

  get pollInterval(): number {
    return this.isPooled ? POLL.alone : POLL.besideNotifications;
  }

  /** Passes on the queue's notifications. Unlike `watch`, it does not poll. Resolves to the function that ends it. */
  async subscribe(queue: string, wake: () => void): Promise<() => void> {
    await this.ensureListening();
    const subscribers = this.subscribers.get(queue) ?? new Set();
    this.subscribers.set(queue, subscribers.add(wake));
    return () => void subscribers.delete(wake);
  }

  async watch(queue: string, wake: Wake): Promise<void> {
    this.watchers.set(queue, (this.watchers.get(queue) ?? new Set()).add(wake));
    if (!this.isPolling) this.startPolling();
    await this.ensureListening();
  }

  unwatch(queue: string, wake: Wake): void {
    const watchers = this.watchers.get(queue);
    if (watchers?.delete(wake) && watchers.size === 0) this.watchers.delete(queue);
  }

  /** Tells of this connection's own announcement, which it does not hear behind a pooler. */
  announced(queue: string, firstId: number): void {
    if (this.isPooled) this.wake(queue, firstId - 1);
  }

  private startPolling(): void {
    this.isPolling = true;
    const { control, schema } = this.sockets;
    // Nothing announces the end of a silent forwarder's turn.
    const interval = Math.min(this.pollInterval, this.lease / 4);
    this.sockets.repeat(interval, async () => {
      if (this.watchers.size === 0) return;
      const queues = await control.query(`SELECT ${schema}.look($1, $2)`, [[...this.watchers.keys()], interval]);
      for (const [queue] of queues) this.wake(queue!, 0);
    });
  }

  private async listen(): Promise<void> {
    if (this.isPooled) return;
    const { control, schema } = this.sockets;
    // A refused attempt has left its listener.
    control.client.off('notification', this.onNotification).on('notification', this.onNotification);
    await control.query(`LISTEN ${schema}`);
  }

  private readonly onNotification = ({ payload = '' }: Notification): void => {
    const space = payload.indexOf(' ');
    this.wake(payload.slice(space + 1), Number(payload.slice(0, space)) - 1 || 0);
  };

  private wake(queue: string, after: number): void {
    for (const wake of this.watchers.get(queue) ?? []) wake(after);
    for (const wake of this.subscribers.get(queue) ?? []) wake();
  }
}
