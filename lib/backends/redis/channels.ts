import type { Redis } from 'ioredis';
import type { Sockets } from './sockets.js';

export type ChannelHandler = (channel: string, payload: Buffer) => void;

/** A channel's name, or a glob over names. */
export interface Filter {
  readonly name: string;
  readonly glob?: boolean;
}

interface Subscribed {
  handlers: readonly ChannelHandler[];
  readonly active: Promise<unknown>;
  /** Redis refused to subscribe, so we do not unsubscribe: a refusal of that would end the connection. */
  isRefused?: boolean;
}

/** The one subscriber socket. Handlers are called in the order in which Redis published, across all channels. */
export class Channels {
  private readonly exact = new Map<string, Subscribed>();
  private readonly globs = new Map<string, Subscribed>();

  constructor(
    private readonly sockets: Sockets,
    private readonly client: Redis,
  ) {
    client.on('messageBuffer', (channel: Buffer, payload: Buffer) => {
      const name = channel.toString();
      this.dispatch(this.exact.get(name), name, payload);
    });
    client.on('pmessageBuffer', (glob: string, channel: Buffer, payload: Buffer) => {
      this.dispatch(this.globs.get(glob), channel.toString(), payload);
    });
  }

  /** Resolves, once all are active, to the function that ends them. If one is refused, none is left. */
  async subscribe(routes: readonly (readonly [Filter, ChannelHandler])[]): Promise<() => void> {
    const end = (): void => routes.forEach(([filter, handler]) => this.remove(filter, handler));
    const answers = await Promise.allSettled(routes.map(([filter, handler]) => this.add(filter, handler)));
    const refusal = answers.find((answer) => answer.status === 'rejected');
    if (!refusal) return end;
    end();
    throw refusal.reason;
  }

  /** Everything published before this call has been handled when it resolves. */
  async ping(): Promise<void> {
    await this.sockets.call('ping', [], this.client);
  }

  private async add({ name, glob }: Filter, handler: ChannelHandler): Promise<void> {
    const table = glob ? this.globs : this.exact;
    let subscribed = table.get(name);
    if (!subscribed) {
      const active = this.sockets.call(glob ? 'psubscribe' : 'subscribe', [name], this.client);
      table.set(name, (subscribed = { handlers: [], active }));
    }
    subscribed.handlers = [...subscribed.handlers, handler];
    try {
      await subscribed.active;
    } catch (error) {
      subscribed.isRefused = true;
      throw error;
    }
  }

  private remove({ name, glob }: Filter, handler: ChannelHandler): void {
    const table = glob ? this.globs : this.exact;
    const subscribed = table.get(name);
    if (!subscribed) return;
    subscribed.handlers = subscribed.handlers.filter((other) => other !== handler);
    if (subscribed.handlers.length > 0) return;
    table.delete(name);
    if (subscribed.isRefused) return;
    this.sockets.call(glob ? 'punsubscribe' : 'unsubscribe', [name], this.client).catch(this.sockets.lose);
  }

  private dispatch(subscribed: Subscribed | undefined, channel: string, payload: Buffer): void {
    if (!subscribed || this.sockets.failure) return;
    const { handlers } = subscribed;
    // Decoded bytes fields share memory with the payload, so each handler has its own.
    const last = handlers.length - 1;
    for (let index = 0; index <= last; index++)
      handlers[index]!(channel, index < last ? Buffer.from(payload) : payload);
  }
}
