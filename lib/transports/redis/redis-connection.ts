import { randomBytes } from 'node:crypto';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Connection, Delays, Inspection, Intake, Packet, Queue, Receiver } from '../connection.js';
import { checkedInspection } from '../checked-inspection.js';
import { BlockingSocket } from './blocking-socket.js';
import { PythonMaintenance } from './python/maintenance.js';
import { Channels } from './channels.js';
import { Inspector } from './inspector.js';
import { Listener } from './listener.js';
import { isTaskResult, keyOf, WORKER } from './names.js';
import { ChannelRelay, ResultRelay, type GroupRelay } from './python/group-relay.js';
import { mayCoverTaskResults, ResultStreams } from './python/result-streams.js';
import { Publisher } from './publisher.js';
import type { Sockets } from './sockets.js';
import { Consumers } from './consumers.js';

/** Each part opens its sockets when first needed: an app that only publishes has one, and none has more than five. */
export class RedisConnection implements Connection {
  readonly workerName = WORKER + randomBytes(8).toString('hex');
  readonly delays: Delays = { enqueue: (queue, packet, delay) => this.enqueue(queue, packet, delay) };
  readonly inspection: Inspection;
  private readonly publisher: Publisher;
  private readonly pythonMaintenance: PythonMaintenance | undefined;
  private channels: Promise<Channels> | undefined;
  private consumers: Promise<Consumers> | undefined;
  private results: Promise<ResultStreams> | undefined;
  private started: Consumers | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly settings: ConnectionSettings,
  ) {
    this.publisher = new Publisher(sockets);
    this.inspection = checkedInspection(new Inspector(sockets, this.lease), () => this.beforeInspecting());
    if (settings.pythonPackage !== undefined) this.pythonMaintenance = new PythonMaintenance(sockets, settings.prefix);
  }

  get serverId(): string | undefined {
    return this.sockets.serverId;
  }

  private get lease(): number {
    return Math.ceil(this.settings.lease);
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    return this.closing ? Promise.reject(closed()) : this.publisher.publish(topic, packet, transient);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    this.pythonMaintenance?.watch(topic);
    return this.closing ? Promise.reject(closed()) : this.publisher.submit(topic, packet);
  }

  enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    if (queue.group === undefined && !queue.lane) this.pythonMaintenance?.watch(queue.topic);
    return this.closing ? Promise.reject(closed()) : this.publisher.enqueue(queue, packet, delay);
  }

  async listen(pattern: string, receiver: Receiver, withTasks = false): Promise<Intake> {
    this.checkOpen();
    const follows = this.settings.pythonPackage !== undefined && mayCoverTaskResults(pattern);
    const [channels, results] = await Promise.all([this.openChannels(), follows ? this.openResults() : undefined]);
    const listener = new Listener(pattern, receiver, results);
    await listener.start(channels, withTasks);
    return listener;
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    this.checkOpen();
    const consumers = await (this.consumers ??= this.startConsumers());
    this.checkOpen();
    return consumers.consume(queue, prefetch, receiver);
  }

  async ping(): Promise<void> {
    this.checkOpen();
    const parts = [this.channels, this.consumers, this.results];
    await Promise.all([this.sockets.call('ping', []), ...parts.map(async (part) => (await part)?.ping())]);
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.sockets.end(closed());
  }

  private async shutDown(): Promise<void> {
    this.sockets.onLost = undefined;
    this.publisher.flush();
    try {
      await (await this.consumers)?.close();
      await (await this.results)?.close();
      await this.sockets.call('ping', []);
    } catch (error) {
      if (!this.sockets.failure) throw error;
    } finally {
      this.destroy();
    }
  }

  private checkOpen(): void {
    if (this.closing) throw closed();
    if (this.sockets.failure) throw this.sockets.failure;
  }

  /** What was sent and settled earlier goes first. */
  private beforeInspecting(): void {
    this.checkOpen();
    this.publisher.flush();
    this.started?.flush();
  }

  private openChannels(): Promise<Channels> {
    return (this.channels ??= this.sockets.open().then((client) => new Channels(this.sockets, client)));
  }

  private openResults(): Promise<ResultStreams> {
    return (this.results ??= this.openBlocking().then((socket) => new ResultStreams(this.sockets, socket)));
  }

  private async openBlocking(): Promise<BlockingSocket> {
    return new BlockingSocket(this.sockets, await this.sockets.open());
  }

  private async startConsumers(): Promise<Consumers> {
    const { sockets, lease, workerName: name } = this;
    const [channels, ...blocking] = await Promise.all([this.openChannels(), this.openBlocking(), this.openBlocking()]);
    const relayFor = (queue: Queue): Promise<GroupRelay | undefined> => this.relayFor(queue, channels);
    const consumers = new Consumers({ name, lease, log: this.settings.log, sockets, channels, blocking, relayFor });
    await consumers.start();
    return (this.started = consumers);
  }

  private async relayFor(queue: Queue, channels: Channels): Promise<GroupRelay | undefined> {
    if (queue.group === undefined || queue.lane) return undefined;
    const { log, pythonPackage } = this.settings;
    const parts = { sockets: this.sockets, publisher: this.publisher, channels, log };
    return pythonPackage !== undefined && isTaskResult(queue.topic)
      ? new ResultRelay(queue.topic, keyOf(queue), parts, await this.openResults())
      : new ChannelRelay(queue.topic, keyOf(queue), parts);
  }
}

function closed(): Error {
  return new Error('the connection is closed');
}
