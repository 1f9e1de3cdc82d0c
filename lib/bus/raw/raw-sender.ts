import { randomUUID } from 'node:crypto';
import { stringifyJson, type JsonInput, type JsonValue } from '../../message/index.js';
import type { RawOutcome, RawSend } from '../../transports/raw-amqp.js';
import type { Packet } from '../../transports/transport.js';
import { ExchangeNotFoundError, RemoteError, UnroutedError } from '../errors.js';
import type { Link } from '../link/link.js';
import { OnDemandListeners } from '../link/on-demand-listeners.js';
import { PendingRequests } from '../send/pending-requests.js';
import type { Publisher } from '../send/publisher.js';
import { isRecord } from '../settings/rules.js';
import type { Settings } from '../settings/resolve-settings.js';
import { errorText, show } from '../text.js';
import { BODY_DECODERS, encodeBody } from './raw-body.js';
import {
  checkKey,
  checkRawPublishOptions,
  checkRawRequestOptions,
  type RawPublishOptions,
  type RawRequestOptions,
} from './raw-options.js';

/** Sends to plain AMQP peers, such as amqppy's workers. Bytes and strings go as they are, and anything else as JSON. */
export interface ProtobunnyRaw {
  /** Resolves once the broker has it. Rejects with `UnroutedError` or `ExchangeNotFoundError`. */
  publish(key: string, body: JsonInput | Uint8Array, options: RawPublishOptions): Promise<void>;
  /**
   * Resolves to the `result` of the reply. Rejects with `RemoteError` on an `error` reply, or with
   * `RequestTimeoutError`, `UnroutedError` or `ExchangeNotFoundError`.
   */
  request(key: string, body: JsonInput | Uint8Array, options: RawRequestOptions): Promise<JsonValue>;
}

export const RAW_AMQP = 'speak plain AMQP';

export class RawSender implements ProtobunnyRaw {
  private readonly pending = new PendingRequests<JsonValue, string>();
  private readonly listeners: OnDemandListeners;

  constructor(
    private readonly link: Link,
    private readonly publisher: Publisher,
    private readonly settings: Settings,
  ) {
    this.listeners = new OnDemandListeners(link, settings.log, (connection, _, receiver) =>
      connection.raw!.openReplies(receiver),
    );
  }

  async publish(key: string, body: unknown, options: RawPublishOptions): Promise<void> {
    checkRawPublishOptions(options, 'options');
    const { exchange, headers, correlationId, persistent = true, mandatory = true } = options;
    const packet = { ...this.prepare(key, body), headers: headers && { ...headers }, correlationId };
    const target = { exchange, key, persistent };
    const outcome = await this.transmit('publish', target, packet);
    if (mandatory || outcome !== 'unrouted') checkOutcome(outcome, target);
  }

  async request(key: string, body: unknown, options: RawRequestOptions): Promise<JsonValue> {
    checkRawRequestOptions(options, 'options');
    const { exchange, headers, signal, timeout = this.settings.requestTimeout } = options;
    signal?.throwIfAborted();
    const id = randomUUID();
    const packet = { ...this.prepare(key, body), headers: headers && { ...headers }, correlationId: id };
    const target = { exchange, key, persistent: false, expiration: Math.ceil(timeout) };
    const answer = this.pending.wait(id, { topic: key, timeout, signal }, key);
    const send = async (): Promise<void> => {
      await this.listeners.ensure('the raw reply queue', (reply) => this.onReply(reply));
      if (!this.pending.get(id)) return;
      checkOutcome(await this.transmit('request', target, packet), target);
    };
    send().catch((error: unknown) => this.pending.get(id)?.reject(error));
    return answer;
  }

  /** A caller that has gone is no error. */
  async reply(replyTo: string, correlationId: string | undefined, body: object): Promise<void> {
    const packet = { ...this.prepare(replyTo, body), correlationId };
    const target = { exchange: '', key: replyTo, persistent: false };
    await this.transmit('publish', target, packet);
  }

  /** Rejects what still waits. */
  async close(): Promise<void> {
    this.pending.close();
    await this.listeners.close();
  }

  private transmit(how: 'publish' | 'request', target: RawSend, packet: Packet): Promise<RawOutcome> {
    return this.publisher.transmit(target.key, target.exchange, packet, ({ raw }, sent) => raw![how](target, sent));
  }

  private prepare(key: string, value: unknown): Packet {
    this.link.require('rawAmqp', RAW_AMQP);
    checkKey(key, 'The routing key');
    const packet = encodeBody(value);
    this.publisher.checkSize(key, packet);
    return packet;
  }

  private onReply({ body, correlationId }: Packet): void {
    const pending = this.pending.get(correlationId);
    if (!pending) return;
    const fail = (text: string): void => pending.reject(new RemoteError(text, pending.extra));
    let reply: JsonValue;
    try {
      reply = BODY_DECODERS.json(body);
    } catch (error) {
      return fail(`The reply to ${pending.extra} is not JSON: ${errorText(error)}`);
    }
    const { result, error } = isRecord(reply) ? (reply as Record<string, JsonValue | undefined>) : {};
    if (result !== undefined) pending.resolve(result);
    else if (error !== undefined) fail(typeof error === 'string' ? error : stringifyJson(error));
    else fail(`The reply to ${pending.extra} has neither "result" nor "error": ${show(reply)}`);
  }
}

function checkOutcome(outcome: RawOutcome, { exchange, key }: RawSend): void {
  if (outcome === 'no-exchange') {
    throw new ExchangeNotFoundError(`The exchange ${show(exchange)} does not exist. Start a worker that declares it.`);
  }
  if (outcome === 'unrouted') {
    throw new UnroutedError(
      `No queue is bound to ${show(key)} on the exchange ${show(exchange)}. Start its worker first.`,
    );
  }
}
