import type { ConsumerInfo, StreamInfo } from '@nats-io/jetstream';
import type { Packet } from '../../transport/connection.js';
import { Code, explainLimit, isTransient, NoJetStream, Refusal, refusedWith, Unanswered } from './faults.js';
import { GROUPS, type Place, type Stream } from './names.js';
import { Mark, pack, type Marks } from './packets.js';
import { TaskConsumers } from './python/task-consumers.js';
import { Replicas } from './replicas.js';
import { Requests } from './requests.js';
import type { NatsSocket } from './socket.js';
import { checkStream, createStream } from './streams.js';
import { UpdateLock } from './update-lock.js';

export const ADVISORY = '$JS.EVENT.ADVISORY.';

/** Outlasts the election of a leader, and ends just before the default `publishTimeout`, with a more telling error. */
export const RETRY_FOR = 25_000;
export const RETRY_INTERVAL = 250;
/** NATS 2.9 frees a deleted stream's name before its files, and then removes those of a successor made too soon. */
const RECREATE_DELAY = 1_500;

export interface Stored {
  readonly seq: number;
}

interface ConsumerPage<T> {
  readonly total: number;
  readonly consumers: T[] | null;
  /** Those without a leader, of which a list can tell nothing. */
  readonly missing?: string[];
}

/** JetStream's API, and the streams that this connection has seen to exist. */
export class JetStream {
  readonly requests: Requests;
  readonly api: string;
  readonly lock = new UpdateLock(this);
  readonly taskConsumers = new TaskConsumers(this);
  readonly replicas: Replicas;
  private readonly declared = new Map<Stream, Promise<StreamInfo>>();
  private readonly ready = new Set<Stream>();
  private readonly everSeen = new Set<Stream>();

  constructor(readonly socket: NatsSocket) {
    const { domain } = socket.settings.nats;
    this.api = domain === undefined ? '$JS.API.' : `$JS.${domain}.API.`;
    this.requests = new Requests(socket);
    this.replicas = new Replicas(this);
    this.watch(`${ADVISORY}STREAM.DELETED.*`, (stream) => this.forget(stream as Stream));
    // An edited stream is checked again before the next write. An edit while we declare it is most likely our own.
    this.watch(`${ADVISORY}STREAM.UPDATED.*`, (name) => this.ready.has(name as Stream) && this.forget(name as Stream));
  }

  /** Calls back with the last token of each subject. Nothing depends on these notices, so a denial is ignored. */
  watch(subject: string, onNotice: (name: string) => void): void {
    this.socket.subscribe(
      subject,
      (message) => onNotice(message.subject.slice(message.subject.lastIndexOf('.') + 1)),
      () => undefined,
    );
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

  consumerInfo({ stream, name }: Place): Promise<ConsumerInfo | undefined> {
    return this.find(`CONSUMER.INFO.${stream}.${name}`);
  }

  async deleteConsumer({ stream, name }: Place): Promise<void> {
    await this.find(`CONSUMER.DELETE.${stream}.${name}`);
  }

  /** Adopts the stream, or creates it. Refuses one that could lose messages. */
  declare(stream: Stream): Promise<StreamInfo> {
    let declaring = this.declared.get(stream);
    if (!declaring) {
      this.declared.set(stream, (declaring = this.adoptOrCreate(stream)));
      // Runs right before the writes that waited for it, so that no later one overtakes them.
      declaring.then(
        () => this.declared.has(stream) && this.ready.add(stream),
        () => this.forget(stream),
      );
    }
    return declaring;
  }

  forget(stream: Stream): void {
    this.declared.delete(stream);
    this.ready.delete(stream);
  }

  /** Resolves once the stream has stored the message. */
  store(stream: Stream, subject: string, body?: Uint8Array, headers?: string, deadline?: number): Promise<Stored> {
    const send = (): Promise<Stored> => this.requests.send(subject, body, headers);
    return (this.ready.has(stream) ? send() : this.declare(stream).then(send)).catch(async (error: unknown) => {
      if (!isTransient(error) || performance.now() > (deadline ?? Infinity)) throw error;
      if (this.ready.has(stream)) this.forget(stream);
      if (deadline !== undefined) await this.socket.sleep(RETRY_INTERVAL);
      return this.store(stream, subject, body, headers, deadline ?? performance.now() + RETRY_FOR);
    });
  }

  /** Like `store`, but a repeat under the same id is dropped. */
  async storeOnce(stream: Stream, subject: string, packet: Packet, id: string, marks?: Marks): Promise<void> {
    try {
      if ((await this.store(stream, subject, packet.body, pack(packet, { [Mark.once]: id, ...marks }))).seq > 0) return;
    } catch (error) {
      if (!refusedWith(error, Code.idInFlight)) throw error;
    }
    // A cluster may remember the id of a write that failed, and then drops each repeat. So this one goes without the id.
    await this.store(stream, subject, packet.body, pack(packet, marks));
  }

  private async adoptOrCreate(stream: Stream): Promise<StreamInfo> {
    const info = (await this.streamInfo(stream)) ?? (await this.create(stream));
    this.everSeen.add(stream);
    checkStream(this.socket, info);
    // Adding replicas takes the lock, and the lock's holder declares the groups' stream. `Groups` avoids that deadlock.
    if (stream !== GROUPS) await this.replicas.ensure(info);
    return info;
  }

  private async create(stream: Stream): Promise<StreamInfo> {
    if (this.everSeen.has(stream)) await this.socket.sleep(RECREATE_DELAY);
    try {
      return await createStream(this, stream);
    } catch (error) {
      // Another client was first, perhaps with other settings.
      const info = refusedWith(error, Code.streamNameInUse) && (await this.streamInfo(stream));
      if (!info) throw error;
      return info;
    }
  }
}
