import type { Connection, Intake, Packet, Queue, QueueStats, Receiver, StoredPacket } from '../transport.js';
import { Broadcaster } from './broadcaster.js';
import { CapturedSubjects } from './captured-subjects.js';
import { Delays } from './delays.js';
import { GroupRelay } from './group-relay.js';
import { Groups } from './groups.js';
import { Inspector } from './inspector.js';
import { JetStream } from './jetstream.js';
import { placeOf, TASK_ROOT, TASKS } from './layout.js';
import { listen } from './listener.js';
import { Mark, pack } from './packets.js';
import { Readers } from './readers.js';
import type { Session } from './session.js';
import { Sweeper } from './sweeper.js';
import { Workers } from './workers.js';

const COPY_MARKS = { [Mark.copy]: '1' };

export class NatsConnection implements Connection {
  readonly maxMessageSize: number | undefined;
  private readonly js: JetStream;
  private readonly readers: Readers;
  private readonly broadcaster: Broadcaster;
  private readonly delays: Delays;
  private readonly sweeper: Sweeper;
  private readonly workers: Workers;
  private readonly inspector: Inspector;
  private closing: Promise<void> | undefined;

  constructor(private readonly session: Session) {
    const js = (this.js = new JetStream(session));
    const readers = (this.readers = new Readers(js));
    const captured = new CapturedSubjects(js);
    const groups = new Groups(js, captured);
    const relay = new GroupRelay(js, readers, groups, captured);
    this.broadcaster = new Broadcaster(js, captured);
    this.delays = new Delays(js, readers);
    this.sweeper = new Sweeper(js, captured);
    this.workers = new Workers(js, readers, groups, relay);
    this.inspector = new Inspector(js, groups, relay);
    this.maxMessageSize = session.maxPayload;
    if (session.settings.pythonPackage === undefined) return;
    // Where the workers are all Python's, nobody else does this. Without JetStream there is nothing to resume.
    this.sweeper.start();
    void Promise.allSettled([this.delays.resume()]);
  }

  publish(topic: string, packet: Packet, transient = false): Promise<void> {
    try {
      this.check();
      return this.broadcaster.publish(topic, packet, transient);
    } catch (error) {
      // Not an async method, so that a whole turn's broadcasts share one promise.
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors
      return Promise.reject(error);
    }
  }

  async submit(topic: string, packet: Packet): Promise<void> {
    this.check();
    this.sweeper.start();
    await this.js.store(TASKS, TASK_ROOT + topic, packet.body, pack(packet));
  }

  async enqueue(queue: Queue, packet: Packet, delay = 0): Promise<void> {
    this.check();
    const place = placeOf(queue);
    if (delay > 0) return this.delays.hold(place, packet, delay);
    const marks = place.stream === TASKS ? COPY_MARKS : undefined;
    await this.js.store(place.stream, place.subject, packet.body, pack(packet, marks));
  }

  async listen(pattern: string, receiver: Receiver, withTasks = false): Promise<Intake> {
    this.check();
    return listen(this.session, pattern, receiver, withTasks);
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    this.check();
    const intake = await this.workers.consume(queue, prefetch, receiver);
    this.delays.start();
    this.sweeper.start();
    return intake;
  }

  async stats(queue: Queue): Promise<QueueStats> {
    this.check();
    return this.inspector.stats(queue);
  }

  async *browse(queue: Queue): AsyncIterable<StoredPacket> {
    this.check();
    yield* this.inspector.browse(queue);
  }

  async purge(queue: Queue): Promise<number> {
    this.check();
    return this.inspector.purge(queue);
  }

  async deleteQueue(queue: Queue): Promise<void> {
    this.check();
    await this.inspector.delete(queue);
  }

  async ping(): Promise<void> {
    this.check();
    await this.session.sync();
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.session.destroy();
  }

  private async shutDown(): Promise<void> {
    this.session.onLost = undefined;
    await this.readers.close();
    this.delays.flush();
    // A connection that dies now has nothing more to flush.
    await Promise.allSettled([this.session.sync()]);
    this.session.destroy();
  }

  private check(): void {
    if (this.session.failure) throw this.session.failure;
    if (this.closing) throw new Error('the connection is closed');
  }
}
