import { BrokerFault } from '../../transport/broker-fault.js';
import type { Delays, Inspection, Intake, Packet, Queue, Receiver } from '../../transport/connection.js';
import type { ExaminedConnection, Finding } from '../../transport/findings.js';
import { examinePostgres } from './examine.js';
import type { DatabaseMark, Outbox, OutboxConnection } from '../../transport/outbox.js';
import type { Store, StoreConnection } from '../../store/store.js';
import type { JobsConnection } from '../../store/jobs.js';
import { Announcer } from './announcer.js';
import { Cleaner } from './cleaner.js';
import { Consumers } from './consumers.js';
import { COMMIT_DURABLY, type Unlogged } from './durability.js';
import { Inspector } from './inspector.js';
import { JobCalls } from './jobs/calls.js';
import { PostgresJobStore } from './jobs/job-store.js';
import { OutboxReader } from './outbox-reader.js';
import { Publisher } from './publisher.js';
import { leaseRanOut, type Session } from './session.js';
import type { Sockets } from './sockets.js';
import { PostgresStore } from './store.js';
import { Wakeups } from './wakeups.js';

const RENEWALS_PER_LEASE = 4;

export interface Server {
  readonly startedAt: string;
  readonly isPooled: boolean;
}

export class PostgresConnection implements StoreConnection, JobsConnection, OutboxConnection, ExaminedConnection {
  readonly delays: Delays;
  readonly inspection: Inspection;
  readonly store: Store;
  readonly jobs: PostgresJobStore;
  readonly outbox: Outbox;
  readonly serverId: string;
  private readonly publisher: Publisher;
  private readonly announcer: Announcer;
  private readonly consumers: Consumers;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly session: Session,
    private readonly server: Server & { readonly mark: DatabaseMark },
    { lease, prefix }: { readonly lease: number; readonly prefix: string },
    private readonly unlogged: Unlogged | undefined,
  ) {
    const { writing, schema } = sockets;
    const refusal = unlogged && `${unlogged.loss} ${unlogged.fix}`;
    const wakeups = new Wakeups(sockets, server.isPooled, lease);
    const { noteRemoved } = new Cleaner(sockets);
    this.publisher = new Publisher(
      async (...values) =>
        void (await writing.query(`SELECT ${schema}.send($1, $2, $3, $4, $5), ${COMMIT_DURABLY}`, values)),
    );
    this.consumers = new Consumers(sockets, session, wakeups, noteRemoved);
    this.delays = this.publisher.delays;
    this.inspection = new Inspector(sockets, refusal);
    this.store = new PostgresStore(sockets);
    this.jobs = new PostgresJobStore(new JobCalls(sockets, wakeups, refusal), prefix);
    this.announcer = new Announcer(server.mark, sockets, wakeups);
    this.outbox = new OutboxReader(this.announcer, sockets, wakeups, lease, noteRemoved);
    if (refusal) this.refuseToStore(refusal);
    this.serverId = server.startedAt;
    sockets.repeat(lease / RENEWALS_PER_LEASE, async () => {
      if (!this.closing) await Promise.all([this.renew(), session.endExpired(), this.consumers.check()]);
    });
  }

  publish(topic: string, packet: Packet): Promise<void> {
    return this.publisher.publish(topic, packet);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return this.publisher.submit(topic, packet);
  }

  enqueue(queue: Queue, packet: Packet): Promise<void> {
    return this.publisher.enqueue(queue, packet);
  }

  listen(pattern: string, receiver: Receiver, withTasks = false): Promise<Intake> {
    return this.consumers.listen(pattern, receiver, withTasks);
  }

  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.consumers.consume(queue, prefetch, receiver);
  }

  ping(): Promise<void> {
    return this.sockets.ping();
  }

  examine(): Promise<Finding[]> {
    return examinePostgres(this.sockets, this.server.isPooled, this.unlogged);
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  destroy(): void {
    this.consumers.stopAll();
    this.sockets.end();
  }

  private async renew(): Promise<void> {
    if (await this.session.renew()) return;
    // Sends the last acks: a task that blocked the event loop and then finished need not run again.
    await this.consumers.close();
    throw leaseRanOut();
  }

  /** Plain broadcasts are at most once anyway, so only they stay allowed. */
  private refuseToStore(refusal: string): void {
    const refuse = (): Promise<never> => Promise.reject(new BrokerFault(refusal));
    this.submit = this.enqueue = this.consume = refuse;
    this.delays.enqueue = this.store.write = refuse;
    this.announcer.refusal = refusal;
  }

  private async shutDown(): Promise<void> {
    this.sockets.startClosing();
    await Promise.all([this.publisher.flush(), this.jobs.flush(), this.consumers.close()]);
    // If this fails, the readers' poll finds the last commits, and the session runs out.
    await Promise.allSettled([this.announcer.look(), this.session.end()]);
    await this.sockets.close();
    this.destroy();
  }
}
