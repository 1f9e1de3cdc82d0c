import type { ConsumerInfo, StreamInfo } from '@nats-io/jetstream';
import { Code, explainLimit, isTransient, NoJetStream, Refusal, refusedWith, Unanswered } from './faults.js';
import type { Place, Stream } from './names.js';
import { Requests } from './requests.js';
import type { NatsSocket } from './socket.js';

export const ADVISORY = '$JS.EVENT.ADVISORY.';

/** Outlasts the election of a leader, and ends just before the default `publishTimeout`, with a more telling error. */
export const RETRY_FOR = 25_000;
export const RETRY_INTERVAL = 250;

interface ConsumerPage<T> {
  readonly total: number;
  readonly consumers: T[] | null;
  /** The consumers that have no leader, and so are not listed. */
  readonly missing?: string[];
}

/** The requests and notices of JetStream's API. It keeps nothing about streams. */
export class JetStreamApi {
  readonly requests: Requests;
  readonly api: string;

  constructor(readonly socket: NatsSocket) {
    const { domain } = socket.settings.nats;
    this.api = domain === undefined ? '$JS.API.' : `$JS.${domain}.API.`;
    this.requests = new Requests(socket);
  }

  /** Calls back with the last token of each subject. Nothing depends on these notices, so a denial is ignored. */
  watch(subject: string, onNotice: (name: string) => void): void {
    this.socket.subscribe(subject, (message) => onNotice(message.subject.slice(message.subject.lastIndexOf('.') + 1)));
  }

  call<T>(operation: string, body?: object): Promise<T> {
    return this.request(this.api + operation, body && JSON.stringify(body));
  }

  /** Asks again while JetStream is only busy or electing a leader. */
  async request<T>(subject: string, text?: string): Promise<T> {
    for (const deadline = performance.now() + RETRY_FOR; ; await this.socket.sleep(RETRY_INTERVAL)) {
      try {
        const answer = await this.requests.send<T>(subject, text);
        this.socket.memory.hasJetStream = true;
        return answer;
      } catch (error) {
        if (refusedWith(error, Code.notEnabled, Code.notEnabledForAccount)) throw new NoJetStream(true);
        const { memory, offersJetStream } = this.socket;
        memory.hasJetStream ||= offersJetStream || error instanceof Refusal;
        if (error instanceof Unanswered && !memory.hasJetStream) throw new NoJetStream(false);
        if (!isTransient(error) || performance.now() > deadline) throw explainLimit(error);
      }
    }
  }

  /** For the calls of the hot path, which need no answer or get it elsewhere. */
  tell(operation: string, body: string, reply?: string): void {
    this.socket.send(this.api + operation, body, undefined, reply);
  }

  /** Like `call`, but `undefined` where the stream, the consumer or the message does not exist. */
  async find<T>(operation: string, body?: object): Promise<T | undefined> {
    try {
      return await this.call<T>(operation, body);
    } catch (error) {
      if (refusedWith(error, Code.streamNotFound, Code.consumerNotFound, Code.messageNotFound)) return undefined;
      throw error;
    }
  }

  /** Reads all pages of `CONSUMER.NAMES` or `CONSUMER.LIST`. */
  async listConsumers<T>(operation: string): Promise<T[]> {
    const consumers: T[] = [];
    for (;;) {
      const page = await this.find<ConsumerPage<T>>(operation, { offset: consumers.length });
      if (page?.missing?.length) throw new Error(`the consumer ${page.missing[0]} does not answer`);
      consumers.push(...(page?.consumers ?? []));
      if (!page?.consumers?.length || consumers.length >= page.total) return consumers;
    }
  }

  /** With `subjects`, its state counts the messages on each subject that matches. */
  streamInfo(stream: Stream, subjects?: string): Promise<StreamInfo | undefined> {
    return this.find(`STREAM.INFO.${stream}`, subjects === undefined ? undefined : { subjects_filter: subjects });
  }

  /** 0 for a stream that does not exist. */
  async lastSequence(stream: Stream): Promise<number> {
    return (await this.streamInfo(stream))?.state.last_seq ?? 0;
  }

  consumerInfo({ stream, name }: Place): Promise<ConsumerInfo | undefined> {
    return this.find(`CONSUMER.INFO.${stream}.${name}`);
  }

  async deleteConsumer({ stream, name }: Place): Promise<void> {
    await this.find(`CONSUMER.DELETE.${stream}.${name}`);
  }
}

/** How many of a consumer's messages wait or are unacknowledged. */
export function unfinishedOf({ num_pending, num_ack_pending }: ConsumerInfo): number {
  return num_pending + num_ack_pending;
}
