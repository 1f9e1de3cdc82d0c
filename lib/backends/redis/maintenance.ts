import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Log } from '../../transport/connection.js';
import { PullLoop } from '../../transport/kit/pull-loop.js';
import type { Database } from './database.js';
import { keysWithLeases, type Lease } from './lease.js';
import type { QueueReader } from './queue-reader.js';
import { QUEUES_PER_CALL } from './scripts/lua.js';
import { MAINTAIN } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';
import type { Worker } from './worker.js';

const MAX_RENEWAL_INTERVAL = 5_000;
const MAX_SWEEP_INTERVAL = 10_000;

type Report = [claimable: number, nextDue: number] | [];

interface MaintenanceEvents {
  /** Due packets may have been moved in, or a notice of new entries may have been lost. */
  visited(reader: QueueReader): void;
  gone(reader: QueueReader, cause: Error): void;
}

/**
 * Renews a lease, moves due packets into its queues, and finds what dead workers left in them.
 * Each slot of a cluster has its own, so that a slot that is moving holds up no other.
 */
export class Maintenance {
  readonly readers = new Set<QueueReader>();
  private readonly timers = new Map<QueueReader, { readonly at: number; readonly timer: NodeJS.Timeout }>();
  private readonly loop: PullLoop<QueueReader>;
  private leaseTaken: Promise<unknown> | undefined;
  private isStopped = false;

  constructor(
    sockets: Sockets,
    private readonly database: Database,
    private readonly worker: Worker,
    readonly lease: Lease,
    private readonly log: Log,
    private readonly events: MaintenanceEvents,
  ) {
    this.loop = new PullLoop((readers) => this.maintain(readers, false), sockets.lose);
    sockets.repeat(Math.min(worker.lease / 4, MAX_RENEWAL_INTERVAL), () => this.renew());
    sockets.repeat(Math.min(worker.lease / 3, MAX_SWEEP_INTERVAL), () => this.maintain([...this.readers], true));
    sockets.onEnd(() => this.stop());
  }

  /** Resolves once the lease is taken. If Redis refuses that, the next call asks again. */
  async takeLease(): Promise<void> {
    await (this.leaseTaken ??= this.lease.renew().catch((error: unknown) => {
      this.leaseTaken = undefined;
      throw error;
    }));
  }

  stop(): void {
    this.isStopped = true;
    for (const reader of this.timers.keys()) this.cancelTimer(reader);
  }

  /** A queue has one timer, for the earliest time asked for. Each visit then tells when the next is due. */
  maintainIn(reader: QueueReader, delay: number): void {
    if (this.isStopped) return;
    if (delay <= 0) return this.loop.schedule(reader);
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

  private async renew(): Promise<void> {
    if (this.isStopped || !this.leaseTaken || (await this.lease.renew())) return;
    this.log.warn(
      `This worker's lease of ${this.worker.lease} ms ran out, so its tasks may also run elsewhere. ` +
        'Keep handlers from blocking the event loop that long, or raise the lease option.',
    );
    // The new lease does not revive an ordered consumer: it gives back what it still has, and the next starts there.
    for (const reader of this.readers) {
      if (reader.owner.isOrdered) this.events.gone(reader, new Error(`its lease on ${reader.key} ran out`));
    }
  }

  private async maintain(all: QueueReader[], isThorough: boolean): Promise<void> {
    while (all.length > 0 && !this.isStopped) {
      const readers = all.splice(0, QUEUES_PER_CALL).filter(({ consumers }) => consumers.length > 0);
      if (readers.length > 0) await this.maintainTogether(readers, isThorough);
    }
  }

  private async maintainTogether(readers: readonly QueueReader[], isThorough: boolean): Promise<void> {
    const { database, worker } = this;
    const asking = readers.map(({ consumers }) => consumers[0]!);
    const queues = readers.flatMap(({ key }, index) => [key, asking[index]!.member]);
    const keys = await keysWithLeases(
      database,
      readers.map(({ key }) => key),
    );
    const reports = await database.run<Report[]>(MAINTAIN, keys, [worker.name, worker.lease, +isThorough, ...queues]);
    readers.forEach((reader, index) => {
      if (reader.consumers.includes(asking[index]!)) this.apply(reader, reports[index]!, isThorough);
      else if (reader.consumers.length > 0) this.maintainIn(reader, 0);
    });
  }

  private apply(reader: QueueReader, [claimable, nextDue]: Report, isThorough: boolean): void {
    if (nextDue === undefined) {
      return this.events.gone(reader, new Error(`${reader.key} was deleted, or took this worker for dead`));
    }
    if (nextDue >= 0) this.maintainIn(reader, nextDue);
    if (claimable) reader.hasClaimable = true;
    if (claimable || !isThorough) reader.schedule();
    this.events.visited(reader);
  }
}
