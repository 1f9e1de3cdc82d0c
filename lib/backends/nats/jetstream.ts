import type { StreamInfo } from '@nats-io/jetstream';
import type { Packet } from '../../transport/connection.js';
import { DirectReads } from './direct-reads.js';
import { Code, isTransient, refusedWith } from './faults.js';
import { ADVISORY, JetStreamApi, RETRY_FOR, RETRY_INTERVAL } from './jetstream-api.js';
import { GROUPS, STATE, STORE, type Place, type Stream } from './names.js';
import { Mark, pack, type Marks } from './packets.js';
import { TaskConsumers } from './python/task-consumers.js';
import { Replicas } from './replicas.js';
import type { NatsSocket } from './socket.js';
import type { MessageSource, StoredMessage } from './stored-messages.js';
import { checkStream, createStream } from './streams.js';
import { UpdateLock } from './update-lock.js';

/** NATS 2.9 frees a deleted stream's name before its files, and then removes those of a successor made too soon. */
const RECREATE_DELAY = 1_500;

interface Stored {
  readonly seq: number;
}

/** JetStream's API, and the streams that this connection has seen to exist. */
export class JetStream extends JetStreamApi implements MessageSource {
  readonly lock = new UpdateLock(this, (subject, headers) => this.store(STATE, subject, undefined, headers));
  readonly taskConsumers = new TaskConsumers(this);
  readonly replicas = new Replicas(this, this.lock);
  private readonly directReads = new DirectReads(this, this.lock);
  private readonly declared = new Map<Stream, Promise<StreamInfo>>();
  private readonly ready = new Set<Stream>();
  private readonly everSeen = new Set<Stream>();

  constructor(socket: NatsSocket) {
    super(socket);
    this.watch(`${ADVISORY}STREAM.DELETED.*`, (stream) => this.forget(stream as Stream));
    // An edited stream is checked again before the next write. An edit while we declare it is most likely our own.
    this.watch(`${ADVISORY}STREAM.UPDATED.*`, (name) => this.ready.has(name as Stream) && this.forget(name as Stream));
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

  async readNext({ stream, subject }: Place, seq: number): Promise<StoredMessage | undefined> {
    const request = { seq, next_by_subj: subject };
    // The store's entries are small.
    if (!this.socket.runsJetStream && stream !== STORE) return this.directReads.read(stream, request);
    return (await this.find<{ message: StoredMessage }>(`STREAM.MSG.GET.${stream}`, request))?.message;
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
