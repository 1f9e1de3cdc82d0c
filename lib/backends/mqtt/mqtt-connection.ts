import type { ConnectionSettings } from '../built-in-settings.js';
import type { Intake, Packet, Queue, Receiver } from '../../transport/connection.js';
import type { ConnectionWithDeadLane } from '../../transport/dead-lane.js';
import type { ExaminedConnection, Finding } from '../../transport/findings.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import type { JudgedConnection, Risk } from '../../transport/risks.js';
import { DeadLetters } from './dead-letters.js';
import { examineMqtt } from './examine.js';
import { mqttRisks } from './risks.js';
import { MqttSocket, type SocketEvents } from './socket.js';
import type { Dial } from './dial.js';
import type { Identity } from './identity.js';
import { LaneLock } from './lane-lock.js';
import { Listeners } from './listener.js';
import { addressOf, transientClientId } from './names.js';
import { Peers } from './peers.js';
import { Publisher } from './publisher.js';
import { Rescuer } from './rescuer.js';
import { Consumers } from './consumers.js';
import { Subscriptions } from './subscriptions.js';

const MAX_RECEIVE_MAXIMUM = 0xffff;

/** Two MQTT connections: one without a session, for publishing and listening, and the session of the queues. */
export class MqttConnection implements ExaminedConnection, JudgedConnection, ConnectionWithDeadLane {
  readonly risks: readonly Risk[];
  readonly publisher: Publisher;
  readonly deadLane: DeadLetters;
  private readonly main: MqttSocket;
  private readonly subscriptions: Subscriptions;
  private readonly peers: Peers;
  private readonly listeners: Listeners;
  private readonly consumers: Consumers;
  private readonly rescuer: Rescuer;
  /** Why calls are refused. Set as soon as the connection starts to close. */
  private failure: Error | undefined;
  private closing: Promise<void> | undefined;
  private destroyed = false;

  constructor(
    dial: Dial,
    identity: Identity,
    settings: ConnectionSettings,
    private readonly onLost: (cause: Error) => void,
    /** Called when the connection ends in any way but `close`. */
    private readonly onBroken: () => void,
  ) {
    this.risks = mqttRisks(settings);
    const lost = (cause: Error): void => this.lose(cause);
    const openSocket = (events: SocketEvents): MqttSocket => {
      const clientId = transientClientId(settings.mqtt.clientId);
      return new MqttSocket(dial({ clientId, receiveMaximum: MAX_RECEIVE_MAXIMUM }), events);
    };
    this.main = openSocket({ message: (message) => this.subscriptions.receive(message), lost });
    this.subscriptions = new Subscriptions(this.main);
    this.peers = new Peers(this.main, this.subscriptions);
    const lock = new LaneLock(this.main, this.peers, settings.lease);
    this.deadLane = new DeadLetters(this.main, openSocket, lock, this.enqueue.bind(this));
    this.publisher = new Publisher(this.main, this.peers, this.deadLane, settings.pythonPackage !== undefined);
    this.listeners = new Listeners(this.subscriptions);
    const consumersOf = (who: Identity, onSessionLost: (cause: Error) => void): Consumers =>
      new Consumers(this.main, this.peers, this.deadLane, dial, who, settings, onSessionLost);
    this.consumers = consumersOf(identity, lost);
    this.rescuer = new Rescuer(this.consumers, this.subscriptions, settings, (absent) => {
      // Its worker may come back at any time, and takes the session from us.
      const borrowed: Consumers = consumersOf(absent, (cause) => borrowed.destroy(cause));
      return borrowed;
    });
  }

  get opened(): Promise<void> {
    return this.main.opened;
  }

  get maxMessageSize(): number | undefined {
    return this.main.maxPacketSize;
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    return this.publisher.publish(topic, packet, transient);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return this.publisher.submit(topic, packet);
  }

  enqueue(queue: Queue, packet: Packet): Promise<void> {
    return this.publisher.enqueue(queue, packet);
  }

  listen(pattern: string, receiver: Receiver, withTasks = false): Promise<Intake> {
    return this.failure ? Promise.reject(this.failure) : this.listeners.add(pattern, receiver, withTasks);
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    await this.noteMembership(queue);
    return this.consumers.consume(queue, prefetch, receiver);
  }

  async declare(queue: Queue): Promise<void> {
    await this.noteMembership(queue);
    await this.consumers.declare(queue);
  }

  async ping(): Promise<void> {
    if (this.failure) throw this.failure;
    await Promise.all([this.main.ping(), this.consumers.session.signOfLife()]);
  }

  examine(): Promise<Finding[]> {
    return examineMqtt(this.main, this.subscriptions);
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(cause = connectionClosed()): void {
    if (this.destroyed) return;
    this.destroyed = true;
    if (!this.failure) this.onBroken();
    this.failure ??= cause;
    this.publisher.end(this.failure);
    this.rescuer.stop();
    this.consumers.destroy(cause);
    this.peers.destroy();
    this.deadLane.destroy(cause);
    this.main.destroy(cause);
  }

  private async shutDown(): Promise<void> {
    if (this.failure) return;
    this.failure = connectionClosed();
    this.publisher.end(this.failure);
    this.rescuer.stop();
    try {
      await this.consumers.close();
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

  private async noteMembership(queue: Queue): Promise<void> {
    if (!this.failure) await this.rescuer.watch(addressOf(queue));
    if (this.failure) throw this.failure;
  }
}
