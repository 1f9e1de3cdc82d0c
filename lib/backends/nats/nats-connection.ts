import { errorText, withoutFullStop } from '../../util/error-text.js';
import { rejecting } from '../../util/rejecting.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Store, StoreConnection } from '../../store/store.js';
import type { Delays, Inspection, Intake, Packet, Queue, Receiver } from '../../transport/connection.js';
import type { ExaminedConnection, Finding } from '../../transport/findings.js';
import type { JudgedConnection, Risk } from '../../transport/risks.js';
import { examineNats } from './examine.js';
import { checkedInspection } from '../../transport/kit/checked-inspection.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import { Publisher } from './publisher.js';
import { CapturedSubjects } from './captured-subjects.js';
import { DelayedPackets } from './delays.js';
import { GroupRelay } from './group-relay.js';
import { Groups } from './groups.js';
import { Inspector } from './inspector.js';
import { JetStream } from './jetstream.js';
import { placeOf } from './names.js';
import { listen } from './listener.js';
import { QueueReaders } from './queue-readers.js';
import { versionRisks } from './risks.js';
import type { NatsSocket } from './socket.js';
import { PythonMaintenance } from './python/maintenance.js';
import { NatsStore } from './store.js';
import { Consumers } from './consumers.js';

export class NatsConnection implements StoreConnection, ExaminedConnection, JudgedConnection {
  readonly delays: Delays = {
    enqueue: async (queue, packet, delay) => {
      this.check();
      await this.delayed.hold(placeOf(queue), packet, delay);
    },
  };
  readonly inspection: Inspection;
  readonly store: Store;
  readonly serverId: string | undefined;
  /** A lack of replicas shows only when a stream is declared, and is refused there. */
  risks: readonly Risk[];
  private readonly js: JetStream;
  private readonly readers: QueueReaders;
  private readonly groups: Groups;
  private readonly publisher: Publisher;
  private readonly delayed: DelayedPackets;
  private readonly pythonMaintenance: PythonMaintenance;
  private readonly consumers: Consumers;
  private closing: Promise<void> | undefined;
  private isLeaving = false;

  constructor(private readonly socket: NatsSocket) {
    const js = (this.js = new JetStream(socket));
    const readers = (this.readers = new QueueReaders(js));
    const captured = new CapturedSubjects(js);
    const groups = (this.groups = new Groups(js, captured));
    const relay = new GroupRelay(js, readers, groups, captured);
    this.store = new NatsStore(js);
    this.publisher = new Publisher(js, captured);
    this.delayed = new DelayedPackets(js, readers);
    this.pythonMaintenance = new PythonMaintenance(js, captured);
    this.consumers = new Consumers(js, readers, groups, relay);
    this.inspection = checkedInspection(new Inspector(js, groups, relay), () => this.check());
    js.replicas.onGroupsRaised = () =>
      void relay.collectAfterRaise().catch((error: unknown) => {
        const fix = "Start every group's workers before a node stops";
        socket.settings.log.warn(
          `Cannot copy the groups' backlogs to all replicas: ${withoutFullStop(errorText(error))}. ${fix}.`,
        );
      });
    socket.onLeaving = () => this.leave();
    this.risks = versionRisks(socket);
    this.serverId = socket.serverId;
    // What an earlier connection kept must not wait for the next publish.
    if (socket.memory.kept.size > 0) void Promise.allSettled([captured.refresh()]);
    if (socket.settings.pythonPackage === undefined) return;
    // Where the workers are all Python's, nobody else does this. Without JetStream there is nothing to resume.
    this.pythonMaintenance.start();
    void Promise.allSettled([this.delayed.resume()]);
  }

  /** The server tells an account's own limit only after the login. */
  get maxMessageSize(): number | undefined {
    return this.socket.maxPayload;
  }

  publish(topic: string, packet: Packet, transient = false, offers?: number): Promise<void> {
    return rejecting(() => {
      this.check();
      return this.publisher.publish(topic, packet, transient, offers);
    });
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return rejecting(() => {
      this.check();
      this.pythonMaintenance.start();
      return this.publisher.submit(topic, packet);
    });
  }

  async enqueue(queue: Queue, packet: Packet): Promise<void> {
    this.check();
    await this.publisher.enqueue(queue, packet);
  }

  async listen(pattern: string, receiver: Receiver, withTasks = false): Promise<Intake> {
    this.check();
    return listen(this.socket, pattern, receiver, withTasks);
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    this.check();
    const intake = await this.consumers.consume(queue, prefetch, receiver).catch(async (error: unknown) => {
      // Waits to fail until the connection ends, so that the bus tries again on the next one.
      if (this.isLeaving) await this.socket.sleep(MAX_TIMEOUT);
      throw error;
    });
    this.delayed.start();
    this.pythonMaintenance.start();
    return intake;
  }

  async declare(group: Queue): Promise<void> {
    this.check();
    await this.groups.declare(group);
  }

  async ping(): Promise<void> {
    this.check();
    await this.socket.sync();
  }

  async examine(): Promise<Finding[]> {
    const { findings, risks } = await examineNats(this.js);
    this.risks = risks;
    return findings;
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.socket.destroy();
  }

  private async shutDown(): Promise<void> {
    this.socket.onLost = undefined;
    await this.readers.close();
    this.delayed.flush();
    // A connection that dies now has nothing more to flush.
    await Promise.allSettled([this.socket.sync(), this.publisher.flush()]);
    this.socket.destroy();
  }

  /**
   * Settles every message before the node shuts down. An unsettled one would wait for `lease`, and NATS has been seen to
   * drop it if the same node is the leader again by then.
   */
  private async leave(): Promise<void> {
    this.isLeaving = true;
    await this.readers.leave();
    this.delayed.flush();
    await Promise.allSettled([this.socket.sync()]);
  }

  private check(): void {
    if (this.socket.failure) throw this.socket.failure;
    if (this.closing) throw connectionClosed();
  }
}
