import { randomBytes } from 'node:crypto';
import type { TransportSettings } from '../transport-settings.js';
import type { Connection, Intake, Packet, Queue, QueueStats, Receiver, StoredPacket } from '../transport.js';
import { BlockingSocket } from './blocking-socket.js';
import { Caretaker } from './caretaker.js';
import { Channels } from './channels.js';
import { Inspector } from './inspector.js';
import { Listener } from './listener.js';
import { isTaskResult, keyOf, WORKER } from './names.js';
import { ChannelRelay, ResultRelay, type Relay } from './relay.js';
import { mayCoverTaskResults, ResultStreams } from './result-streams.js';
import { Sender } from './sender.js';
import type { Sockets } from './sockets.js';
import { Worker } from './worker.js';

/** Each part opens its sockets when first needed: an app that only publishes has one, and none has more than five. */
export class RedisConnection implements Connection {
  readonly workerName = WORKER + randomBytes(8).toString('hex');
  private readonly sender: Sender;
  private readonly inspector: Inspector;
  private readonly caretaker: Caretaker | undefined;
  private channels: Promise<Channels> | undefined;
  private worker: Promise<Worker> | undefined;
  private results: Promise<ResultStreams> | undefined;
  private started: Worker | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly settings: TransportSettings,
  ) {
    this.sender = new Sender(sockets);
    this.inspector = new Inspector(sockets, this.lease);
    if (settings.pythonPackage !== undefined) this.caretaker = new Caretaker(sockets, settings.prefix);
  }

  private get lease(): number {
    return Math.ceil(this.settings.lease);
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    return this.closing ? Promise.reject(closed()) : this.sender.publish(topic, packet, transient);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    this.caretaker?.adopt(topic);
    return this.closing ? Promise.reject(closed()) : this.sender.submit(topic, packet);
  }

  enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    if (queue.group === undefined && !queue.lane) this.caretaker?.adopt(queue.topic);
    return this.closing ? Promise.reject(closed()) : this.sender.enqueue(queue, packet, delay);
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
    const worker = await (this.worker ??= this.startWorker());
    this.checkOpen();
    return worker.consume(queue, prefetch, receiver);
  }

  async stats(queue: Queue): Promise<QueueStats> {
    return this.inspect().stats(queue);
  }

  async *browse(queue: Queue): AsyncIterable<StoredPacket> {
    yield* this.inspect().browse(queue);
  }

  async purge(queue: Queue): Promise<number> {
    return this.inspect().purge(queue);
  }

  async deleteQueue(queue: Queue): Promise<void> {
    return this.inspect().delete(queue);
  }

  async ping(): Promise<void> {
    this.checkOpen();
    const parts = [this.channels, this.worker, this.results];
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
    this.sender.flush();
    try {
      await (await this.worker)?.close();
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
  private inspect(): Inspector {
    this.checkOpen();
    this.sender.flush();
    this.started?.flush();
    return this.inspector;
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

  private async startWorker(): Promise<Worker> {
    const { sockets, lease, workerName: name } = this;
    const [channels, ...blocking] = await Promise.all([this.openChannels(), this.openBlocking(), this.openBlocking()]);
    const relayFor = (queue: Queue): Promise<Relay | undefined> => this.relayFor(queue, channels);
    const worker = new Worker({ name, lease, log: this.settings.log, sockets, channels, blocking, relayFor });
    await worker.start();
    return (this.started = worker);
  }

  private async relayFor(queue: Queue, channels: Channels): Promise<Relay | undefined> {
    if (queue.group === undefined || queue.lane) return undefined;
    const { log, pythonPackage } = this.settings;
    const parts = { sockets: this.sockets, sender: this.sender, channels, log };
    return pythonPackage !== undefined && isTaskResult(queue.topic)
      ? new ResultRelay(queue.topic, keyOf(queue), parts, await this.openResults())
      : new ChannelRelay(queue.topic, keyOf(queue), parts);
  }
}

function closed(): Error {
  return new Error('the connection is closed');
}
