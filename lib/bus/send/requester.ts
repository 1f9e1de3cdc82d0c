import { randomBytes, randomUUID } from 'node:crypto';
import { decodeResult, ReturnCode, type Message, type Result } from '../../message/index.js';
import type { Packet } from '../../transports/transport.js';
import { Header } from '../envelope.js';
import { RemoteError } from '../errors.js';
import type { Link } from '../link/link.js';
import { OnDemandListeners } from '../link/on-demand-listeners.js';
import type { RequestOptions } from '../options.js';
import { checkRequestOptions } from '../settings/option-rules.js';
import type { Settings } from '../settings/resolve-settings.js';
import { errorText, stackOf } from '../text.js';
import { replyTopic, type TopicInfo } from '../topics.js';
import { PendingRequests } from './pending-requests.js';
import type { Publisher } from './publisher.js';

interface Request {
  readonly info: TopicInfo;
  readonly onProgress: ((result: Result) => void) | undefined;
}

/** Sends requests, and matches the answers that come back on this app's private topic. */
export class Requester {
  private readonly address = randomBytes(16).toString('hex');
  private readonly inbox = replyTopic(this.address)!;
  private readonly pending = new PendingRequests<Result, Request>();
  private readonly listeners: OnDemandListeners;

  constructor(
    link: Link,
    private readonly publisher: Publisher,
    private readonly settings: Settings,
  ) {
    this.listeners = new OnDemandListeners(link, settings.log);
  }

  get waiting(): number {
    return this.pending.size;
  }

  async request<T extends Message>(message: T, options: RequestOptions<T> = {}): Promise<Result<T>> {
    checkRequestOptions(options, 'The request options');
    const { signal, timeout = this.settings.requestTimeout } = options;
    signal?.throwIfAborted();
    const outgoing = this.publisher.prepare(message, options);
    const { info } = outgoing;
    const id = outgoing.packet.messageId ?? randomUUID();
    const headers = {
      ...outgoing.packet.headers,
      [Header.replyTo]: this.address,
      [Header.deadline]: String(Math.ceil(Date.now() + timeout)),
    };
    const request = { info, onProgress: options.onProgress as Request['onProgress'] };
    const answer = this.pending.wait(id, { topic: info.topic, timeout, signal }, request);

    this.listeners
      .ensure(this.inbox, (packet) => this.onReply(packet))
      .then(
        () =>
          this.pending.get(id) &&
          this.publisher.send({ ...outgoing, packet: { ...outgoing.packet, headers, messageId: id } }),
      )
      .catch((error: unknown) => this.pending.get(id)?.reject(error));
    return (await answer) as Result<T>;
  }

  /** Rejects what still waits. */
  async close(): Promise<void> {
    this.pending.close();
    await this.listeners.close();
  }

  private onReply(packet: Packet): void {
    const id = packet.correlationId;
    const pending = this.pending.get(id);
    if (!pending) return;
    const { topic, type } = pending.extra.info;
    const refusal = packet.headers?.[Header.reason];
    if (refusal !== undefined) return pending.reject(new RemoteError(refusal, topic));
    try {
      this.settle(id!, decodeResult(packet.body, type), packet.headers?.[Header.progress] !== undefined);
    } catch (error) {
      pending.reject(error);
    }
  }

  private settle(id: string, result: Result, isProgress: boolean): void {
    const pending = this.pending.get(id)!;
    const { info, onProgress } = pending.extra;
    if (isProgress) {
      (async () => onProgress?.(result))().catch((error: unknown) => {
        this.settings.log.error(`onProgress for ${info.topic} failed: ${errorText(error)}`, stackOf(error));
      });
    } else if (result.returnCode === ReturnCode.FAILURE || result.returnCode === ReturnCode.MSG_FAILURE) {
      pending.reject(new RemoteError(result.error ?? `The request on ${info.topic} failed`, info.topic, result));
    } else {
      pending.resolve(result);
    }
  }
}
