import { randomUUID } from 'node:crypto';
import {
  encodeMessage,
  encodeResult,
  isMessage,
  isResult,
  typeOf,
  type Message,
  type Result,
} from '../../message/index.js';
import type { Connection, Packet, Queue } from '../../transports/transport.js';
import { ENVELOPE_ROOM, headerBytes } from '../envelope.js';
import { ConfigurationError, MessageTooLargeError } from '../errors.js';
import type { Link } from '../link/link.js';
import type { BusObserver } from '../observer.js';
import type { PublishOptions, SendOptions } from '../options.js';
import { checkPublishOptions, checkSendOptions } from '../settings/option-rules.js';
import type { Settings } from '../settings/resolve-settings.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { show } from '../text.js';
import type { TopicInfo, Topics } from '../topics.js';

const BATCH_MESSAGES = 1000;
const BATCH_BYTES = 32 * 1024 * 1024;

type Write<T> = (connection: Connection, packet: Packet) => Promise<T>;

/** A message that is encoded and checked, and ready to send. */
export interface Outgoing {
  readonly message: Message;
  readonly info: TopicInfo;
  readonly packet: Packet;
  readonly delay: number;
}

/** Turns messages and results into packets, and hands them to the broker. */
export class Publisher {
  constructor(
    private readonly link: Link,
    private readonly topics: Topics,
    private readonly settings: Settings,
    private readonly observer: BusObserver | undefined,
    private readonly telemetry: Telemetry | undefined,
  ) {}

  publish(message: Message, options?: PublishOptions): Promise<void> {
    try {
      if (options !== undefined) checkPublishOptions(options, 'The publish options');
      return this.send(this.prepare(message, options));
    } catch (error) {
      // Not an async method, which would cost every publish three more turns of the microtask queue.
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors
      return Promise.reject(error);
    }
  }

  /** Encodes every message before it sends the first, so that a wrong one stops them all. */
  async publishMany(messages: Iterable<Message>, options?: PublishOptions): Promise<void> {
    if (options !== undefined) checkPublishOptions(options, 'The publish options');
    if (typeof messages?.[Symbol.iterator] !== 'function') {
      throw new ConfigurationError(`publishMany takes a list of messages, but got ${show(messages)}.`);
    }
    const all = Array.from(messages, (message) => this.prepare(message, options));
    let batch: Promise<void>[] = [];
    let bytes = 0;
    for (const outgoing of all) {
      batch.push(this.send(outgoing));
      bytes += outgoing.packet.body.length;
      if (batch.length < BATCH_MESSAGES && bytes < BATCH_BYTES) continue;
      await Promise.all(batch);
      batch = [];
      bytes = 0;
    }
    await Promise.all(batch);
  }

  async publishResult(result: Result, options?: SendOptions): Promise<void> {
    if (!isResult(result)) {
      throw new ConfigurationError(`publishResult takes message.makeResult(), but got ${show(result)}.`);
    }
    if (options !== undefined) checkSendOptions(options, 'The publish options');
    const headers = options?.headers && { ...options.headers };
    const packet = { body: this.encodeResult(result), headers, correlationId: options?.correlationId };
    await this.broadcastResult(result, packet);
  }

  prepare(message: Message, options?: PublishOptions): Outgoing {
    if (!isMessage(message)) {
      const fix = isResult(message) ? 'Use publishResult.' : 'Build one with new SomeMessage({ … }).';
      throw new ConfigurationError(`Expected an instance of a generated class, but got ${show(message)}. ${fix}`);
    }
    const info = this.topics.of(typeOf(message));
    const delay = options?.delay ?? 0;
    if (delay > 0) {
      if (!info.isTask) throw new ConfigurationError(`Only a task can be delayed, and ${info.topic} is a broadcast.`);
      this.link.require('delay', 'hold a delayed task');
    }
    const packet: Packet = {
      body: encodeMessage(message, this.settings.forceRequiredFields),
      headers: options?.headers && { ...options.headers },
      messageId: info.isTask ? randomUUID() : undefined,
      correlationId: options?.correlationId,
    };
    this.checkSize(info.topic, packet);
    return { message, info, packet, delay };
  }

  send({ message, info: { topic, isTask }, packet, delay }: Outgoing): Promise<void> {
    this.observer?.published(message, packet);
    return this.transmit(topic, topic, packet, (connection, sent) => {
      if (!isTask) return connection.publish(topic, sent);
      return delay > 0 ? connection.enqueue({ topic }, sent, Math.ceil(delay)) : connection.submit(topic, sent);
    });
  }

  /** The way of every new packet to the broker. Traces and metrics name it by `destination`. */
  transmit<T>(topic: string, destination: string | undefined, packet: Packet, write: Write<T>): Promise<T> {
    if (!this.telemetry) return this.call(topic, packet, write);
    return this.telemetry.send(destination, packet, (traced) => this.call(topic, traced, write));
  }

  encodeResult(result: Result, sourceBytes?: Uint8Array): Uint8Array {
    return encodeResult(result, this.settings.pythonPackage, sourceBytes);
  }

  broadcastResult(result: Result, packet: Packet): Promise<void> {
    this.observer?.answered(result, packet.body);
    return this.broadcast(this.topics.of(typeOf(result.source)).resultTopic, packet, false);
  }

  reply(topic: string, packet: Packet): Promise<void> {
    return this.broadcast(topic, packet, true);
  }

  /** For a packet that a queue has held before, so its size is not checked again. */
  enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    return this.link.call(queue.topic, packet.body.length, (connection) => connection.enqueue(queue, packet, delay));
  }

  checkSize(topic: string, { body }: Pick<Packet, 'body'>): void {
    const limit = this.settings.maxMessageSize;
    if (body.length > limit) throw tooLarge(topic, body.length, `${limit} bytes (maxMessageSize)`);
  }

  private broadcast(topic: string, packet: Packet, transient: boolean): Promise<void> {
    return this.transmit(topic, transient ? undefined : topic, packet, (connection, sent) => {
      this.checkSize(topic, sent);
      return connection.publish(topic, sent, transient);
    });
  }

  private call<T>(topic: string, packet: Packet, write: Write<T>): Promise<T> {
    return this.link.call(topic, packet.body.length, (connection) => {
      this.checkBrokerLimit(topic, packet, connection);
      return write(connection, packet);
    });
  }

  private checkBrokerLimit(topic: string, packet: Packet, { maxMessageSize }: Connection): void {
    if (maxMessageSize === undefined) return;
    const size = packet.body.length + headerBytes(packet.headers);
    const room = Math.min(ENVELOPE_ROOM, Math.floor(maxMessageSize / 2));
    if (size + room <= maxMessageSize) return;
    throw tooLarge(
      topic,
      size,
      `${maxMessageSize - room} bytes (the broker's ${maxMessageSize}, less room for headers)`,
    );
  }
}

function tooLarge(topic: string, size: number, limit: string): Error {
  return new MessageTooLargeError(
    `${topic}: the message is ${size} bytes, over the limit of ${limit}. Raise the limit, or send a reference instead.`,
  );
}
