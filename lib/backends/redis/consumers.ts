import type { Intake, Log, Queue, Receiver } from '../../transport/connection.js';
import { PullLoop } from '../../transport/kit/pull-loop.js';
import type { BlockingReads } from './blocking-reads.js';
import type { Channels } from './channels.js';
import type { Database } from './database.js';
import type { EntryWatch } from './entry-watch.js';
import { Lease } from './lease.js';
import { keysOf, leaseOf, NEW_ENTRIES, wakeChannel } from './names.js';
import { Puller } from './puller.js';
import { QueueReader, type NamedConsumer, type Owner } from './queue-reader.js';
import type { GroupRelay } from './python/group-relay.js';
import { JOIN, LEAVE } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';
import { Maintenance } from './maintenance.js';
import type { Worker } from './worker.js';

/** How often an ordered consumer asks whether another still holds entries. Nothing announces an ack. */
const HELD_UP_INTERVAL = 100;

interface ConsumersParts {
  readonly worker: Worker;
  readonly log: Log;
  readonly sockets: Sockets;
  readonly database: Database;
  readonly channels: Channels;
  /** A cluster has none, since one read cannot span slots. */
  readonly blocking: BlockingReads | undefined;
  openWatch(): Promise<EntryWatch | undefined>;
  relayFor(queue: Queue): Promise<GroupRelay | undefined>;
}

/** What a queue needs for as long as this connection consumes it. */
interface Attachment {
  readonly reader: QueueReader;
  readonly maintenance: Maintenance;
  /** Consumers that are joining, or have joined. */
  users: number;
  /** Resolves to the function that detaches it. */
  attached?: Promise<() => Promise<void>>;
}

/** All the consumers of one connection. */
export class Consumers {
  /** By the owner's name and the queue's key. */
  private readonly attachments = new Map<string, Attachment>();
  /** No longer read, but with deliveries still out. */
  private readonly draining = new Set<QueueReader>();
  private readonly stops = new Map<NamedConsumer, () => Promise<void>>();
  private readonly loop: PullLoop<QueueReader>;
  /** By the key of its lease. */
  private readonly maintenances = new Map<string, Maintenance>();
  /** Opened for the first ordered consumer. */
  private watching: Promise<void> | undefined;
  private watch: EntryWatch | undefined;
  private serial = 0;

  constructor(private readonly parts: ConsumersParts) {
    const { sockets, database, blocking, worker } = parts;
    const puller = new Puller(sockets, database, blocking, worker, {
      gone: (reader, cause) => this.gone(reader, cause),
      settled: (reader) => this.settled(reader),
      caughtUp: (reader, lastId) => reader.consumers.length > 0 && this.watch?.add(reader, lastId),
      heldUp: (reader) => this.maintenanceFor(reader.key).maintainIn(reader, HELD_UP_INTERVAL),
    });
    this.loop = new PullLoop((readers) => puller.serve(readers), sockets.lose);
  }

  get leaseKeys(): Iterable<string> {
    return this.maintenances.keys();
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    const { sockets, database, worker } = this.parts;
    const member = `${worker.name}:${++this.serial}`;
    const isOrdered = receiver.needsOrder === true;
    const attachment = this.attachmentFor(queue, { name: isOrdered ? member : worker.name, isOrdered });
    const { reader, maintenance } = attachment;
    const consumer: NamedConsumer = { member, prefetch, receiver, held: 0, heldBytes: 0 };
    let stopped: Promise<void> | undefined;
    const stop = (): Promise<void> => (stopped ??= this.stop(attachment, consumer).catch(sockets.lose));
    attachment.users++;
    this.stops.set(consumer, stop);
    try {
      await Promise.all([maintenance.takeLease(), database.store(JOIN, keysOf(reader.key), [member])]);
      if (isOrdered) await (this.watching ??= this.openWatch());
      sockets.checkOpen();
      await (attachment.attached ??= this.attach(attachment));
      sockets.checkOpen();
    } catch (error) {
      // Redis may refuse to let it leave for the same reason. That must not end the connection, as a new one would not help.
      await (stopped ??= this.stop(attachment, consumer).catch(() => void this.stops.delete(consumer)));
      throw error;
    }
    reader.consumers = [...reader.consumers, consumer];
    maintenance.readers.add(reader);
    maintenance.maintainIn(reader, 0);
    return { stop, resize: async (size) => reader.resize(consumer, size) };
  }

  flush(): void {
    this.loop.flush();
  }

  async ping(): Promise<void> {
    await Promise.all([this.parts.blocking?.ping(), this.watch?.ping()]);
  }

  /** Ending the lease is what gives the unsettled entries back. */
  async close(): Promise<void> {
    await Promise.all([...this.stops.values()].map((stop) => stop()));
    await Promise.all([this.parts.blocking?.close(), this.watch?.close()]);
    const maintenances = [...this.maintenances.values()];
    for (const maintenance of maintenances) maintenance.stop();
    this.loop.flush();
    await Promise.all([
      ...maintenances.map(({ lease }) => lease.end()),
      ...[...this.draining].map((reader) => this.leave(reader)),
    ]);
  }

  private async openWatch(): Promise<void> {
    this.watch = await this.parts.openWatch();
  }

  private attachmentFor(queue: Queue, owner: Owner): Attachment {
    const { database, log } = this.parts;
    const key = database.keyOf(queue);
    let attachment = this.attachments.get(owner.name + key);
    if (!attachment) {
      const maintenance = this.maintenanceFor(key);
      const schedule = (): void => this.loop.schedule(reader);
      const reader = new QueueReader(queue, key, owner, maintenance.lease.clock, log, schedule);
      attachment = { reader, maintenance, users: 0 };
      this.attachments.set(owner.name + key, attachment);
    }
    return attachment;
  }

  private maintenanceFor(queueKey: string): Maintenance {
    const { sockets, database, worker, log } = this.parts;
    const key = leaseOf(worker.name, queueKey);
    let maintenance = this.maintenances.get(key);
    if (!maintenance) {
      maintenance = new Maintenance(sockets, database, worker, new Lease(database, key, worker.lease), log, {
        gone: (reader, cause) => this.gone(reader, cause),
        visited: (reader) => this.wake(reader),
      });
      this.maintenances.set(key, maintenance);
    }
    return maintenance;
  }

  private async attach({ reader, maintenance }: Attachment): Promise<() => Promise<void>> {
    const { sockets, channels } = this.parts;
    const relay = await this.parts.relayFor(reader.queue);
    const onWake = (_: string, payload: Buffer): void => {
      const delay = Number(payload.toString());
      if (delay === NEW_ENTRIES) this.wake(reader);
      else if (delay >= 0) maintenance.maintainIn(reader, delay);
    };
    const unsubscribe = await channels.subscribe([[{ name: wakeChannel(sockets.db, reader.key) }, onWake]]);
    const detach = async (): Promise<void> => {
      unsubscribe();
      maintenance.forget(reader);
      this.watch?.delete(reader);
      await relay?.stop();
    };
    try {
      await relay?.start();
    } catch (error) {
      await detach();
      throw error;
    }
    return detach;
  }

  private async stop(attachment: Attachment, consumer: NamedConsumer): Promise<void> {
    const { reader } = attachment;
    reader.consumers = reader.consumers.filter((other) => other !== consumer);
    const last = --attachment.users === 0;
    if (last) this.attachments.delete(reader.owner.name + reader.key);
    // A failure to attach has reached the caller of `consume`, and left nothing to detach.
    const detached = last
      ? attachment.attached?.then(
          (detach) => detach(),
          () => undefined,
        )
      : undefined;
    await Promise.all([reader.endRead(), detached]);
    this.loop.flush();
    if (last && reader.unsettled > 0) this.draining.add(reader);
    await this.leave(reader, consumer.member);
    this.stops.delete(consumer);
  }

  /** The queue may have new entries. A blocking read notices them by itself. */
  private wake(reader: QueueReader): void {
    if (reader.owner.isOrdered || !this.parts.blocking) reader.wake();
  }

  private settled(reader: QueueReader): void {
    if (reader.unsettled === 0 && this.draining.delete(reader)) this.leave(reader).catch(this.parts.sockets.lose);
  }

  private async leave({ key, owner }: QueueReader, ...members: string[]): Promise<void> {
    const { sockets, database } = this.parts;
    await database.run(LEAVE, keysOf(key), [sockets.db, owner.name, ...members]);
  }

  private gone({ consumers }: QueueReader, cause: Error): void {
    if (this.parts.sockets.failure) return;
    for (const consumer of consumers) void this.stops.get(consumer)?.();
    for (const { receiver } of consumers) receiver.lost(cause);
  }
}
