import type { ConnectionSettings } from '../built-in-settings.js';
import type { Intake, Packet, Queue, Receiver } from '../../transport/connection.js';
import type { ExaminedConnection, Finding } from '../../transport/findings.js';
import { LISTENER_PREFETCH } from '../../transport/kit/prefetch.js';
import { examineRabbitmq } from './examine.js';
import { BlockedDelays } from './blocked-delays.js';
import { ChannelPool } from './channel-pool.js';
import { Consumers } from './consumers.js';
import { channelLimit } from './driver-internals.js';
import { Inspector } from './inspector.js';
import { nameOf, TOPIC_EXCHANGE } from './names.js';
import { Publisher } from './publisher.js';
import { declareDeadLetterQueue } from './python/dead-letter-queue.js';
import { RabbitmqDelays } from './rabbitmq-delays.js';
import { RabbitmqRawAmqp } from './raw-amqp.js';
import type { Sockets } from './sockets.js';
import { StallDetector } from './stall-detector.js';
import { Topology } from './topology.js';

const POOL_CHANNELS = 4;
const MAX_CONSUMER_CHANNELS = 128;
/** Consumers leave these free: the pool's channels, one for pings, one for cleaning up, and three for dead letters. */
const RESERVED_CHANNELS = POOL_CHANNELS + 5;

export class RabbitmqConnection implements ExaminedConnection {
  readonly delays: RabbitmqDelays;
  readonly delayCare: BlockedDelays;
  readonly inspection: Inspector;
  readonly raw: RabbitmqRawAmqp;
  private readonly pool: ChannelPool;
  private readonly topology: Topology;
  private readonly publisher: Publisher;
  private readonly consumers: Consumers;
  private readonly stallDetector: StallDetector;
  private readonly mirrorTasks: boolean;
  private closing: Promise<void> | undefined;
  private readonly isLive = (): boolean => this.sockets.isOpen;

  constructor(
    private readonly sockets: Sockets,
    private readonly settings: ConnectionSettings,
  ) {
    const { consuming } = sockets;
    // Half of the room is left to the consumers that keep order.
    const channels = Math.max(
      1,
      Math.min(MAX_CONSUMER_CHANNELS, Math.floor((channelLimit(consuming) - RESERVED_CHANNELS) / 2)),
    );
    this.mirrorTasks = settings.rabbitmq.mirrorTasks ?? true;
    this.pool = new ChannelPool(consuming, POOL_CHANNELS);
    this.topology = new Topology(sockets, this.pool, settings);
    this.publisher = new Publisher(sockets, this.topology);
    this.consumers = new Consumers(
      { model: consuming, pool: this.pool, topology: this.topology, settings, isLive: this.isLive },
      channels,
    );
    this.delays = new RabbitmqDelays(sockets, this.publisher, settings);
    this.delayCare = new BlockedDelays(sockets, this.topology, settings);
    this.stallDetector = new StallDetector(this.pool);
    this.raw = new RabbitmqRawAmqp(sockets, this.pool, this.consumers, this.topology, settings.rabbitmq);
    this.inspection = new Inspector(sockets, this.pool, this.topology, this.enqueue.bind(this));
  }

  async start(onLost: (cause: Error) => void): Promise<void> {
    try {
      await this.sockets.attempt(() => Promise.all([this.topology.declareCommon(), this.publisher.open()]));
      await declareDeadLetterQueue(this.sockets.consuming, this.settings.log, this.isLive);
      this.sockets.checkOpen();
    } catch (error) {
      this.destroy();
      throw error;
    }
    this.sockets.onLost = onLost;
  }

  publish(topic: string, packet: Packet, transient = false, offers?: number): Promise<void> {
    return this.sockets.attempt(() => this.publisher.publish(topic, packet, transient, offers !== undefined));
  }

  submit(topic: string, packet: Packet): Promise<void> {
    if (!this.mirrorTasks) return this.enqueue({ topic }, packet);
    return this.sockets.attempt(() => this.publisher.submit(topic, packet));
  }

  enqueue(queue: Queue, packet: Packet): Promise<void> {
    return this.sockets.attempt(() => this.publisher.enqueue(queue, packet));
  }

  listen(pattern: string, receiver: Receiver): Promise<Intake> {
    return this.sockets.attempt(async () => {
      const queue = await this.topology.declareListener(pattern);
      this.sockets.checkOpen();
      const intake = await this.consumers.consume({ queue, prefetch: LISTENER_PREFETCH, receiver });
      // Unbound first, so that no publish meets a queue that is being deleted.
      const unbind = (): Promise<unknown> =>
        this.pool.run((channel) => channel.unbindQueue(queue, TOPIC_EXCHANGE, pattern));
      let stopped: Promise<void> | undefined;
      return { stop: () => (stopped ??= Promise.allSettled([unbind()]).then(() => intake.stop())) };
    });
  }

  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.sockets.attempt(async () => {
      // With the task's route too, which a publisher may have no right to declare.
      const isTaskQueue = this.mirrorTasks && queue.group === undefined && !queue.lane;
      await (isTaskQueue ? this.topology.declareTaskRoute(queue.topic) : this.topology.declareQueue(queue));
      const mayBeQuorum = this.topology.workQueues.mayBeQuorum(queue);
      this.sockets.checkOpen();
      const { stallDetector } = this;
      return this.consumers.consume({
        queue: nameOf(queue),
        topic: queue.topic,
        prefetch,
        receiver,
        stallDetector,
        mayBeQuorum,
        postpone: (packet, delay) => this.delays.postpone(queue, packet, delay),
      });
    });
  }

  watchBlocking(listener: (blocked: boolean) => void): void {
    this.sockets.onBlocking = listener;
  }

  ping(): Promise<void> {
    if (this.isLive()) for (const watcher of [this.stallDetector, this.delayCare]) watcher.startRound();
    return this.sockets.attempt(() => this.sockets.ping());
  }

  examine(): Promise<Finding[]> {
    return examineRabbitmq(this.sockets, this.pool, this.topology, this.settings);
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.sockets.end();
  }

  private async shutDown(): Promise<void> {
    const { sockets } = this;
    sockets.startClosing();
    if (sockets.failure) return;
    await Promise.all([this.consumers.close(), sockets.unlessBlocked(() => this.publisher.flush())]);
    if (!sockets.failure) await sockets.close();
    this.destroy();
  }
}
