import Denque from 'denque';
import type { IConnackPacket, IPublishPacket, MqttClient } from 'mqtt';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { Packet } from '../../transport/connection.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import { postponeKeepalive, socketOf, takeMessages } from './driver-internals.js';
import { explainConnectError, FIRST_REFUSAL, refusal, UnheardFault } from './faults.js';
import { DISCONNECT, DISCONNECT_AND_FORGET, PINGREQ, publishHead } from './frames.js';
import { EMPTY_PACKET, userPropertiesOf, type PublishOptions } from './packets.js';
import { FrameWriter, Publication } from './frame-writer.js';

const WITH_RETAINED_MESSAGES = 0;
const NO_RETAINED_MESSAGES = 2;
/** Holds however long the keepalive is, since load balancers drop idle connections. */
const MAX_PING_INTERVAL = 30_000;

export interface SocketEvents {
  message(message: IPublishPacket): void;
  /** Called at most once, only after `opened` has resolved, and never after `close` or `destroy`. */
  lost(cause: Error): void;
}

/** Why a socket is not read: the worker's buffer is full, or `ReadPace` lets handlers catch up for a moment. */
type ReadStop = 'full' | 'pace';

type Settle = (error?: Error) => void;

/** One MQTT connection, on which nothing is acknowledged until `ack` is called. */
export class MqttSocket {
  readonly opened: Promise<void>;
  maxPacketSize: number | undefined;
  /** How many publishes may be unanswered. */
  receiveMaximum: number | undefined;
  canRetain = true;
  private readonly writer: FrameWriter;
  private readonly requests = new Set<Settle>();
  private readonly pings = new Denque<Settle>();
  /** Settles `opened`. Set until the broker has accepted the connection. */
  private opening: Settle | undefined;
  private onClosed: (() => void) | undefined;
  private failure: Error | undefined;
  private keepalive: NodeJS.Timeout | undefined;
  private readonly readStops = new Set<ReadStop>();
  private onSignOfLife: (() => void) | undefined;
  /** Has the driver read the next packet. Set while reading is stopped. */
  private readOn: (() => void) | undefined;

  constructor(
    private readonly client: MqttClient,
    private readonly events: SocketEvents,
  ) {
    const tcp = socketOf(client);
    tcp.setNoDelay(true);
    this.writer = new FrameWriter(tcp);
    this.opened = new Promise((resolve, reject) => (this.opening = (error) => (error ? reject(error) : resolve())));
    takeMessages(client, (message, readOn) => {
      this.onSignOfLife?.();
      if (!this.failure) events.message(message);
      if (this.readStops.size > 0) this.readOn = readOn;
      else readOn();
    });
    client.on('packetreceive', (packet) => {
      if (packet.cmd === 'puback') this.writer.answered(packet.messageId!, packet.reasonCode);
      else if (packet.cmd === 'pingresp') this.pings.shift()?.();
    });
    client.on('connect', (connack) => this.start(connack));
    client.on('disconnect', ({ reasonCode = 0 }) => {
      this.fail(new Error(`the broker ended the connection with reason code 0x${reasonCode.toString(16)}`));
    });
    client.on('error', (error) => this.fail(error));
    client.on('close', () => this.fail(new Error('the connection closed')));
  }

  /** With `needsSubscriber`, rejects with an `UnheardFault` where the broker says that no subscription matched. */
  publish(topic: string, packet: Packet, options?: PublishOptions, needsSubscriber = false): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const head = publishHead(topic, packet, userPropertiesOf(packet, options), this.maxPacketSize, options?.retained);
      this.writer.publish(new Publication(topic, head, packet.body, needsSubscriber, resolve, reject), options?.urgent);
    });
  }

  /** Publishes, and resolves to whether a subscription may have matched. */
  async offer(topic: string, packet: Packet, options?: PublishOptions): Promise<boolean> {
    try {
      await this.publish(topic, packet, options, true);
      return true;
    } catch (error) {
      if (error instanceof UnheardFault) return false;
      throw error;
    }
  }

  /** Removes a topic's retained message. */
  clearRetained(topic: string): Promise<void> {
    return this.publish(topic, EMPTY_PACKET, { retained: true });
  }

  ack(packetId: number): void {
    this.writer.ack(packetId);
  }

  subscribe(filters: string[], subscriptionIdentifier: number, withRetained = false): Promise<void> {
    const rh = withRetained ? WITH_RETAINED_MESSAGES : NO_RETAINED_MESSAGES;
    const options = { qos: 1, rh, properties: { subscriptionIdentifier } } as const;
    return this.request((settle) => {
      this.client.subscribe(filters, options, (error, _, suback) => {
        const code = (suback?.granted as number[] | undefined)?.find((granted) => granted >= FIRST_REFUSAL);
        settle(code === undefined ? (error ?? undefined) : refusal(`a subscription to ${filters.join(', ')}`, code));
      });
    });
  }

  unsubscribe(filters: string[]): Promise<void> {
    return this.request((settle) => this.client.unsubscribe(filters, (error) => settle(error ?? undefined)));
  }

  ping(): Promise<void> {
    return this.request((settle) => this.sendPing(settle));
  }

  /** Like `ping`, but a message will do: Mosquitto may put the answer behind a backlog of any length. */
  signOfLife(): Promise<void> {
    return this.request((settle) => {
      this.onSignOfLife = () => {
        this.onSignOfLife = undefined;
        settle();
      };
      this.sendPing(settle);
    });
  }

  /**
   * TCP then holds the broker back. It still acts on what we send, but its answers wait behind the unread messages.
   * With a full buffer that may take hours, so requests count as granted, and a late refusal ends the socket.
   */
  stopReading(reason: ReadStop): void {
    this.readStops.add(reason);
    if (reason === 'full') for (const settle of this.requests) settle();
  }

  resumeReading(reason: ReadStop): void {
    this.readStops.delete(reason);
    if (this.readStops.size > 0 || !this.readOn) return;
    process.nextTick(this.readOn);
    this.readOn = undefined;
  }

  /** Waits for the broker to hang up, which shows that it has read every ack. */
  async close(endSession = false): Promise<void> {
    if (this.failure) return;
    this.writer.write(endSession ? DISCONNECT_AND_FORGET : DISCONNECT);
    this.refuseCalls(connectionClosed());
    this.resumeReading('full');
    await new Promise<void>((resolve) => (this.onClosed = resolve));
  }

  destroy(cause: Error): void {
    this.refuseCalls(cause);
    this.client.end(true);
    socketOf(this.client).destroy();
    this.onClosed?.();
  }

  private start({ properties = {} }: IConnackPacket): void {
    if (this.failure) return;
    const { sharedSubscriptionAvailable, subscriptionIdentifiersAvailable, maximumQoS } = properties;
    if (sharedSubscriptionAvailable === false || subscriptionIdentifiersAvailable === false || maximumQoS === 0) {
      const needs = 'QoS 1, shared subscriptions and subscription identifiers';
      return this.fail(new BrokerFault(`The MQTT broker does not offer all of ${needs}. Turn them on.`));
    }
    this.maxPacketSize = properties.maximumPacketSize;
    this.canRetain = properties.retainAvailable !== false;
    this.receiveMaximum = properties.receiveMaximum;
    this.writer.limitTo(this.receiveMaximum);
    const seconds = properties.serverKeepAlive ?? this.client.keepalive;
    const interval = Math.min(seconds * 500, MAX_PING_INTERVAL);
    if (interval > 0) this.keepalive = setInterval(() => this.sendPing(() => undefined), interval).unref();
    this.opening?.();
    this.opening = undefined;
  }

  private sendPing(settle: Settle): void {
    postponeKeepalive(this.client);
    this.pings.push(settle);
    this.writer.write(PINGREQ);
  }

  private request(send: (settle: Settle) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const settle: Settle = (error) => {
        const awaited = this.requests.delete(settle);
        if (!error) resolve();
        else if (awaited) reject(error);
        else this.fail(error);
      };
      this.requests.add(settle);
      this.writer.flush();
      send(settle);
      if (this.readStops.has('full')) settle();
    });
  }

  private fail(cause: Error): void {
    const wasLive = !this.failure && !this.opening;
    this.destroy(this.opening ? explainConnectError(cause) : cause);
    if (wasLive) this.events.lost(cause);
  }

  private refuseCalls(cause: Error): void {
    if (this.failure) return;
    this.failure = cause;
    clearInterval(this.keepalive);
    this.opening?.(cause);
    this.writer.end(cause);
    for (const settle of this.requests) settle(cause);
  }
}
