import { randomBytes, randomUUID } from 'node:crypto';
import type { TransportSettings } from '../transport-settings.js';
import type { Connection, Intake, Packet, Queue, QueueStats, Receiver, StoredPacket } from '../transport.js';
import { Channel } from './channel.js';
import type { Dial } from './dialer.js';
import { unsupported } from './faults.js';
import type { Identity } from './identity.js';
import { Listeners } from './listeners.js';
import { addressOf, deadTopic, privateTopic, publicTopic } from './names.js';
import { Queues } from './queues.js';
import { Subscriptions } from './subscriptions.js';

const MAX_RECEIVE_MAXIMUM = 0xffff;

/** Two MQTT connections: one without a session, for publishing and listening, and the session of the queues. */
export class MqttConnection implements Connection {
  private readonly main: Channel;
  private readonly listeners: Listeners;
  private readonly queues: Queues;
  private failure: Error | undefined;
  private closing: Promise<void> | undefined;
  private destroyed = false;
  private hold: { readonly over: Promise<void>; end(): void } | undefined;

  constructor(
    dial: Dial,
    identity: Identity,
    settings: TransportSettings,
    private readonly onLost: (cause: Error) => void,
    /** Called when the connection ends in any way but `close`. */
    private readonly onBroken: () => void,
  ) {
    const lost = (cause: Error): void => this.lose(cause);
    const clientId = `${settings.mqtt.clientId ?? 'pb'}-${randomBytes(8).toString('hex')}`;
    this.main = new Channel(dial({ clientId, receiveMaximum: MAX_RECEIVE_MAXIMUM }), {
      message: (message) => subscriptions.receive(message),
      lost,
    });
    const subscriptions: Subscriptions = new Subscriptions(this.main);
    this.listeners = new Listeners(subscriptions);
    this.queues = new Queues(this.main, subscriptions, dial, identity, settings, lost);
  }

  get opened(): Promise<void> {
    return this.main.opened;
  }

  get maxMessageSize(): number | undefined {
    return this.main.maxPacketSize;
  }

  holdPublishes(span: number): void {
    let open: () => void;
    const end = (): void => {
      clearTimeout(timer);
      this.hold = undefined;
      open();
    };
    const timer = setTimeout(end, span);
    this.hold = { over: new Promise((resolve) => (open = resolve)), end };
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    return this.send(publicTopic(topic), packet, !transient, false);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return this.send(publicTopic(topic), packet, true, true);
  }

  enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    if (delay > 0) return Promise.reject(unsupported('hold a delayed message'));
    const dead = queue.lane === 'dead';
    return this.send(dead ? deadTopic(queue) : privateTopic(addressOf(queue)), packet, true, !dead);
  }

  listen(pattern: string, receiver: Receiver): Promise<Intake> {
    return this.failure ? Promise.reject(this.failure) : this.listeners.add(pattern, receiver);
  }

  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.failure ? Promise.reject(this.failure) : this.queues.consume(queue, prefetch, receiver);
  }

  stats(): Promise<QueueStats> {
    return Promise.reject(unsupported('count messages or consumers'));
  }

  browse(): AsyncIterable<StoredPacket> {
    return { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(unsupported('list dead letters')) }) };
  }

  purge(): Promise<number> {
    return Promise.reject(unsupported('purge a queue'));
  }

  deleteQueue(): Promise<void> {
    return Promise.reject(unsupported("delete a queue, which lives in its workers' sessions"));
  }

  async ping(): Promise<void> {
    if (this.failure) throw this.failure;
    await Promise.all([this.main.ping(), this.queues.session.signOfLife()]);
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(cause = new Error('The MQTT connection is closed.')): void {
    if (this.destroyed) return;
    this.destroyed = true;
    if (!this.failure) this.onBroken();
    this.failure ??= cause;
    this.hold?.end();
    this.queues.destroy(cause);
    this.main.destroy(cause);
  }

  /** An id from the sender stays the same when the broker delivers a message again. */
  private send(topic: string, packet: Packet, needsId: boolean, needsSubscriber: boolean): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.hold) return this.hold.over.then(() => this.send(topic, packet, needsId, needsSubscriber));
    const marks = needsId && packet.messageId === undefined ? { messageId: randomUUID() } : undefined;
    return this.main.publish(topic, packet, marks, needsSubscriber);
  }

  private async shutDown(): Promise<void> {
    if (this.failure) return;
    this.failure = new Error('The MQTT connection is closed.');
    try {
      await this.queues.close();
      await this.main.close();
    } catch (error) {
      if (!this.destroyed) throw error;
    } finally {
      this.destroy();
    }
  }

  private lose(cause: Error): void {
    const wasLive = !this.failure;
    this.destroy(cause);
    if (wasLive) this.onLost(cause);
  }
}
