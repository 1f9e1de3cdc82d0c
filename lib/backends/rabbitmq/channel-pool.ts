import type { Channel, ChannelModel, Replies } from 'amqplib';
import Denque from 'denque';
import { explainRefusal, isForbidden, isMissing } from './faults.js';

/** Lends channels for declarations and queries. A refusal closes its channel, so each is lent to one caller at a time. */
export class ChannelPool {
  private readonly idle: Channel[] = [];
  private readonly closed = new WeakSet<Channel>();
  private readonly waiting = new Denque<() => void>();

  constructor(
    private readonly model: ChannelModel,
    private free: number,
  ) {}

  async run<T>(work: (channel: Channel) => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    let channel: Channel | undefined;
    try {
      channel = this.idle.pop() ?? (await this.open());
      return await work(channel);
    } catch (error) {
      throw explainRefusal(error as Error);
    } finally {
      if (channel && !this.closed.has(channel)) this.idle.push(channel);
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }

  /** Like `run`, but resolves to `undefined` where the broker has no such queue or exchange. */
  async find<T>(work: (channel: Channel) => Promise<T>): Promise<T | undefined> {
    try {
      return await this.run(work);
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw error;
    }
  }

  findQueue(name: string): Promise<Replies.AssertQueue | undefined> {
    return this.find((channel) => channel.checkQueue(name));
  }

  async hasExchange(name: string): Promise<boolean> {
    return (await this.find((channel) => channel.checkExchange(name))) !== undefined;
  }

  /** Runs `create`. For a user who may not, it is enough that `check` finds the queue or exchange. */
  async declare(
    create: (channel: Channel) => Promise<void>,
    check: (channel: Channel) => Promise<unknown>,
  ): Promise<void> {
    try {
      await this.run(create);
    } catch (error) {
      if (!isForbidden(error) || !(await this.find(check))) throw error;
    }
  }

  /** Resolves to whether the queue exists, also for a user who may not bind it. */
  async bindIfThere(queue: string, exchange: string, key: string, args?: object): Promise<boolean> {
    try {
      return (await this.find((channel) => channel.bindQueue(queue, exchange, key, args))) !== undefined;
    } catch (error) {
      if (!isForbidden(error)) throw error;
      return (await this.findQueue(queue)) !== undefined;
    }
  }

  private async open(): Promise<Channel> {
    const channel = await this.model.createChannel();
    const discard = (): void => void this.closed.add(channel);
    return channel.on('error', discard).on('close', discard);
  }
}
