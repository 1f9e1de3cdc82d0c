import type { BlockingSocket } from './blocking-socket.js';
import { inOneWrite } from './driver-internals.js';
import type { Entry, StreamsReply } from './entries.js';
import { GROUP } from './names.js';
import type { QueueReader } from './queue-reader.js';
import { ACK, CLAIM, RELEASE } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';

/** How long after its last entry a queue counts as busy. */
const BUSY_FOR = 5_000;
/** Lua unpacks only so many values at once. */
const MAX_IDS = 1_000;
const QUEUE_GONE = /\b(NOGROUP|UNBLOCKED|WRONGTYPE)\b/;
const NO_ENTRIES: readonly Entry[] = [];

/** A blocking socket, and the readers for its next read. */
interface Watch {
  readonly socket: BlockingSocket;
  readonly interrupt: () => void;
  readonly next: Set<QueueReader>;
}

/**
 * Once per turn of the event loop, sends the settlements and starts the next read of each queue that has room.
 * A queue with a backlog is read on the command socket. The others wait in a blocking read, whose cost grows with its
 * number of streams: so busy queues have one socket, and the idle ones, however many, stay put on another.
 */
export class ReadLoop {
  private readonly changed = new Set<QueueReader>();
  private readonly busy: Watch;
  private readonly idle: Watch;
  private immediate: NodeJS.Immediate | undefined;

  constructor(
    private readonly sockets: Sockets,
    [busy, idle]: readonly [BlockingSocket, BlockingSocket],
    private readonly worker: string,
    private readonly lease: number,
    private readonly events: { gone(reader: QueueReader, cause: Error): void; settled(reader: QueueReader): void },
  ) {
    const watch = (socket: BlockingSocket): Watch => ({ socket, interrupt: () => socket.interrupt(), next: new Set() });
    this.busy = watch(busy);
    this.idle = watch(idle);
    sockets.onEnd(() => clearImmediate(this.immediate));
  }

  readonly schedule = (reader: QueueReader): void => {
    if (this.sockets.failure) return;
    this.changed.add(reader);
    this.immediate ??= setImmediate(() => this.flush());
  };

  flush(): void {
    clearImmediate(this.immediate);
    this.immediate = undefined;
    if (this.changed.size === 0 || this.sockets.failure) return;
    const readers = [...this.changed];
    this.changed.clear();
    inOneWrite(this.sockets.commands, () => {
      this.settle(readers);
      const busySince = performance.now() - BUSY_FOR;
      for (const reader of readers) this.advance(reader, busySince);
      this.watch(this.busy);
      this.watch(this.idle);
    });
  }

  private settle(readers: readonly QueueReader[]): void {
    const { sockets } = this;
    const acks: string[] = [];
    for (const reader of readers) {
      const { key } = reader;
      while (reader.acks.length > 0) acks.push(key, reader.acks.splice(0, MAX_IDS).join(' '));
      if (reader.releases.length === 0) continue;
      sockets.run(RELEASE, [sockets.db, key, this.worker, ...reader.releases.splice(0)]).catch(sockets.lose);
      reader.claimable = true;
    }
    if (acks.length > 0) sockets.run(ACK, acks).catch(sockets.lose);
  }

  private advance(reader: QueueReader, busySince: number): void {
    const { room } = reader;
    if (reader.reading) {
      if (reader.claimable) reader.interrupt?.();
      return;
    }
    this.busy.next.delete(reader);
    this.idle.next.delete(reader);
    if (room === 0) this.events.settled(reader);
    else if (reader.claimable) this.claim(reader, room);
    else if (reader.backlog) this.fetch(reader, room);
    else (reader.activeAt > busySince ? this.busy : this.idle).next.add(reader);
  }

  private claim(reader: QueueReader, count: number): void {
    reader.reading = true;
    reader.claimable = false;
    this.sockets.run<[number, Entry[]]>(CLAIM, [reader.key, this.worker, this.lease, count]).then(
      ([more, entries]) => {
        reader.claimable ||= more === 1;
        this.hand(reader, entries);
      },
      (error: Error) => this.failed(reader, error),
    );
  }

  private fetch(reader: QueueReader, count: number): void {
    reader.reading = true;
    const args = ['GROUP', GROUP, this.worker, 'COUNT', count, 'STREAMS', reader.key, '>'];
    this.sockets.call<StreamsReply>('xreadgroup', args).then(
      (reply) => {
        const entries = reply?.[0]?.[1] ?? NO_ENTRIES;
        reader.backlog = entries.length === count;
        this.hand(reader, entries);
      },
      (error: Error) => this.failed(reader, error),
    );
  }

  private watch({ socket, interrupt, next }: Watch): void {
    if (next.size === 0) return;
    if (socket.blocked) return socket.interrupt();
    const readers = [...next].filter(({ room }) => room > 0);
    next.clear();
    if (readers.length === 0) return;
    // One count serves every stream of a read.
    let count = Infinity;
    for (const reader of readers) {
      count = Math.min(count, reader.room);
      reader.reading = true;
      reader.interrupt = interrupt;
    }
    const keys = readers.map(({ key }) => key);
    const positions = new Array<string>(keys.length + 1).fill('>');
    socket.read('xreadgroup', ['GROUP', GROUP, this.worker, 'COUNT', count], keys, positions).then(
      (reply) => {
        const arrived = new Map(reply?.map(([key, entries]) => [key.toString(), entries]));
        for (const reader of readers) {
          const entries = arrived.get(reader.key) ?? NO_ENTRIES;
          reader.backlog = entries.length === count;
          this.hand(reader, entries);
        }
      },
      (error: Error) => {
        if (!QUEUE_GONE.test(error.message)) this.sockets.lose(error);
        // The error need not name its stream, so each is read alone.
        for (const reader of readers) {
          reader.backlog = true;
          reader.receive(NO_ENTRIES);
        }
      },
    );
  }

  private hand(reader: QueueReader, entries: readonly Entry[]): void {
    reader.receive(this.sockets.failure ? NO_ENTRIES : entries);
  }

  private failed(reader: QueueReader, error: Error): void {
    if (QUEUE_GONE.test(error.message)) this.events.gone(reader, error);
    else this.sockets.lose(error);
    reader.receive(NO_ENTRIES);
  }
}
