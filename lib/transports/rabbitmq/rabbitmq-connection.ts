import type { Channel } from 'amqplib';
import type { TransportSettings } from '../transport-settings.js';
import type { Connection, Intake, Packet, Queue, QueueStats, Receiver, StoredPacket } from '../transport.js';
import { Browser } from './browser.js';
import { ChannelPool } from './channel-pool.js';
import { Consumers } from './consumers.js';
import { channelLimit } from './driver-internals.js';
import { Publisher } from './publisher.js';
import { RabbitmqRaw } from './rabbitmq-raw.js';
import type { Sockets } from './sockets.js';
import { nameOf, Topology } from './topology.js';

const LISTENER_PREFETCH = 256;
const POOL_CHANNELS = 4;
const MAX_CONSUMER_CHANNELS = 128;
/** The pool's, the ping's, and a few for browsing. */
const RESERVED_CHANNELS = POOL_CHANNELS + 4;

export class RabbitmqConnection implements Connection {
  readonly raw: RabbitmqRaw;
  private readonly pool: ChannelPool;
  private readonly topology: Topology;
  private readonly publisher: Publisher;
  private readonly consumers: Consumers;
  private readonly browser: Browser;
  private readonly mirrorTasks: boolean;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly sockets: Sockets,
    settings: TransportSettings,
  ) {
    const { consuming } = sockets;
    const quorum = settings.rabbitmq.queueType === 'quorum';
    const channels = Math.max(1, Math.min(MAX_CONSUMER_CHANNELS, channelLimit(consuming) - RESERVED_CHANNELS));
    this.mirrorTasks = settings.rabbitmq.mirrorTasks ?? true;
    this.pool = new ChannelPool(consuming, POOL_CHANNELS);
    this.topology = new Topology(this.pool, quorum);
    this.publisher = new Publisher(sockets, this.topology);
    this.consumers = new Consumers(consuming, channels, () => !sockets.failure && !this.closing);
    this.raw = new RabbitmqRaw(sockets, this.pool, this.consumers);
    this.browser = new Browser(consuming, this.pool, this.topology);
  }

  async start(onLost: (cause: Error) => void): Promise<void> {
    try {
      await this.attempt(() => Promise.all([this.topology.declareCommon(), this.publisher.open()]));
      this.assertOpen();
    } catch (error) {
      this.destroy();
      throw error;
    }
    this.sockets.onLost = onLost;
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    return this.send(() => this.publisher.publish(topic, packet, transient));
  }

  submit(topic: string, packet: Packet): Promise<void> {
    if (!this.mirrorTasks) return this.enqueue({ topic }, packet);
    return this.send(() => this.publisher.submit(topic, packet));
  }

  enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    if (delay > 0) return this.attempt(() => this.publisher.enqueueLater(queue, packet, delay));
    return this.send(() => this.publisher.enqueue(queue, packet));
  }

  listen(pattern: string, receiver: Receiver): Promise<Intake> {
    return this.attempt(async () => {
      const queue = await this.topology.declareListener(pattern);
      this.assertOpen();
      return this.consumers.subscribe({ queue, prefetch: LISTENER_PREFETCH, receiver });
    });
  }

  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.attempt(async () => {
      await this.topology.declareQueue(queue);
      this.assertOpen();
      return this.consumers.subscribe({ queue: nameOf(queue), topic: queue.topic, prefetch, receiver });
    });
  }

  async stats(queue: Queue): Promise<QueueStats> {
    const found = await this.ifPresent(queue, (channel, name) => channel.checkQueue(name));
    return { waiting: found?.messageCount ?? 0, consumers: found?.consumerCount ?? 0 };
  }

  async *browse(queue: Queue): AsyncIterable<StoredPacket> {
    this.assertOpen();
    try {
      yield* this.browser.browse(nameOf(queue));
    } catch (error) {
      throw this.sockets.failure ?? error;
    }
  }

  async purge(queue: Queue): Promise<number> {
    return (await this.ifPresent(queue, (channel, name) => channel.purgeQueue(name)))?.messageCount ?? 0;
  }

  async deleteQueue(queue: Queue): Promise<void> {
    await this.ifPresent(queue, (channel, name) => channel.deleteQueue(name));
  }

  watchBlocking(listener: (blocked: boolean) => void): void {
    this.sockets.onBlocking = listener;
  }

  ping(): Promise<void> {
    return this.attempt(() => this.sockets.ping());
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.sockets.destroy();
  }

  private async shutDown(): Promise<void> {
    const { sockets } = this;
    sockets.onLost = undefined;
    if (sockets.failure) return;
    await Promise.all([
      this.consumers.close(() => this.topology.awaitAcks()),
      sockets.unlessBlocked(() => this.publisher.flush()),
    ]);
    if (!sockets.failure) await sockets.close();
    this.destroy();
  }

  private assertOpen(): void {
    if (this.sockets.failure) throw this.sockets.failure;
    if (this.closing) throw new Error('the connection is closed');
  }

  /** Like `attempt`, without the extra promise that every message would pay for. */
  private send(start: () => Promise<void>): Promise<void> {
    try {
      this.assertOpen();
      return start();
    } catch (error) {
      const failure = error as Error;
      return Promise.reject(failure);
    }
  }

  /** Where the connection is lost meanwhile, rejects with the cause and not with amqplib's "channel ended". */
  private async attempt<T>(work: () => Promise<T>): Promise<T> {
    this.assertOpen();
    try {
      return await work();
    } catch (error) {
      throw this.sockets.failure ?? error;
    }
  }

  private async ifPresent<T>(
    queue: Queue,
    job: (channel: Channel, name: string) => Promise<T>,
  ): Promise<T | undefined> {
    const name = nameOf(queue);
    return this.attempt(() => this.pool.find((channel) => job(channel, name)));
  }
}
