import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Log } from '../../transport/connection.js';
import type { Database } from './database.js';
import { keysWithLeases, type Lease } from './lease.js';
import type { QueueReader } from './queue-reader.js';
import { MAINTAIN } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';
import type { Worker } from './worker.js';

const MAX_BEAT = 5_000;
/** Keeps each script call short, however many queues there are. */
const QUEUES_PER_CALL = 50;

type Report = [claimable: number, nextDue: number] | [];

export interface MaintenanceEvents {
  maintained(reader: QueueReader): void;
  /** Due packets may have been moved in, or word of new entries may have been lost. */
  visited(reader: QueueReader): void;
  gone(reader: QueueReader, cause: Error): void;
}

/** Renews a lease, and looks after the queues under it. Each slot has its own, so that one on the move holds up no other. */
export class Maintenance {
  /** Resolves once the lease is taken. */
  readonly started: Promise<unknown>;
  readonly readers = new Set<QueueReader>();
  private readonly timers = new Map<QueueReader, { readonly at: number; readonly timer: NodeJS.Timeout }>();
  private readonly due = new Set<QueueReader>();
  private maintaining = false;
  private sweeping = false;
  private renewing = false;
  private stopped = false;
  private beats = 0;
  private readonly heartbeat: NodeJS.Timeout;

  constructor(
    private readonly sockets: Sockets,
    private readonly database: Database,
    private readonly worker: Worker,
    readonly lease: Lease,
    private readonly log: Log,
    private readonly events: MaintenanceEvents,
  ) {
    this.started = lease.renew();
    this.heartbeat = setInterval(() => this.beat(), Math.min(worker.lease / 4, MAX_BEAT)).unref();
    sockets.onEnd(() => this.stop());
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.heartbeat);
    for (const reader of this.timers.keys()) this.cancelTimer(reader);
  }

  /** One timer per queue, for the earliest time asked for: maintaining tells the next. */
  maintainIn(reader: QueueReader, delay: number): void {
    if (this.stopped) return;
    if (delay <= 0) {
      this.due.add(reader);
      if (!this.maintaining) this.maintainDue().catch(this.sockets.lose);
      return;
    }
    const at = performance.now() + delay;
    if ((this.timers.get(reader)?.at ?? Infinity) <= at) return;
    this.cancelTimer(reader);
    const fire = (): void => {
      this.timers.delete(reader);
      this.maintainIn(reader, 0);
    };
    this.timers.set(reader, { at, timer: setTimeout(fire, Math.min(delay, MAX_TIMEOUT)).unref() });
  }

  forget(reader: QueueReader): void {
    this.readers.delete(reader);
    this.cancelTimer(reader);
  }

  private cancelTimer(reader: QueueReader): void {
    clearTimeout(this.timers.get(reader)?.timer);
    this.timers.delete(reader);
  }

  private beat(): void {
    if (!this.renewing) this.renew().catch(this.sockets.lose);
    if (++this.beats % 2 === 0 && !this.sweeping) this.sweep().catch(this.sockets.lose);
  }

  private async renew(): Promise<void> {
    this.renewing = true;
    const kept = await this.lease.renew();
    this.renewing = false;
    if (kept) return;
    this.log.warn(
      `This worker's lease of ${this.worker.lease} ms ran out, so its tasks may also run elsewhere. ` +
        'Keep handlers from blocking the event loop that long, or raise the lease option.',
    );
  }

  private async sweep(): Promise<void> {
    this.sweeping = true;
    await this.maintain([...this.readers], true);
    this.sweeping = false;
  }

  private async maintainDue(): Promise<void> {
    this.maintaining = true;
    while (this.due.size > 0) {
      const readers = [...this.due];
      this.due.clear();
      await this.maintain(readers, false);
    }
    this.maintaining = false;
  }

  private async maintain(all: QueueReader[], thorough: boolean): Promise<void> {
    while (all.length > 0 && !this.stopped) {
      const readers = all.splice(0, QUEUES_PER_CALL).filter(({ consumers }) => consumers.length > 0);
      if (readers.length > 0) await this.maintainTogether(readers, thorough);
    }
  }

  private async maintainTogether(readers: readonly QueueReader[], thorough: boolean): Promise<void> {
    const { database, worker } = this;
    const asking = readers.map(({ consumers }) => consumers[0]!);
    const queues = readers.flatMap(({ key }, index) => [key, asking[index]!.member]);
    const keys = await keysWithLeases(
      database,
      readers.map(({ key }) => key),
    );
    const reports = await database.run<Report[]>(MAINTAIN, keys, [worker.name, worker.lease, +thorough, ...queues]);
    readers.forEach((reader, index) => {
      if (reader.consumers.includes(asking[index]!)) this.apply(reader, reports[index]!, thorough);
      else if (reader.consumers.length > 0) this.maintainIn(reader, 0);
    });
  }

  private apply(reader: QueueReader, [claimable, nextDue]: Report, thorough: boolean): void {
    if (nextDue === undefined) {
      return this.events.gone(reader, new Error(`${reader.key} was deleted, or took this worker for dead`));
    }
    if (nextDue >= 0) this.maintainIn(reader, nextDue);
    if (claimable) reader.claimable = true;
    if (claimable || !thorough) this.events.maintained(reader);
    this.events.visited(reader);
  }
}
