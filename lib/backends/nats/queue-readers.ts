import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../../util/waiting.js';
import { BrokerFault, isBrokerFault } from '../../transport/broker-fault.js';
import type { Intake } from '../../transport/connection.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import type { Durable } from './durables.js';
import { ADVISORY } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import type { LocalConsumer } from './mover.js';
import { STREAM_NAMES } from './names.js';
import { OrderedReader } from './ordered-reader.js';
import { PullReader } from './pull-reader.js';
import { PushReader } from './python/push-reader.js';
import type { QueueReader, Sink } from './queue-reader.js';

const REOPEN_BACKOFF = { first: 250, longest: 5_000 };
const FINISH_BEFORE_LEAVING = 1_000;
const LEAVE_POLL = 20;

/** A reader for the transport's own work. The bus does not know it, so the transport reopens it. */
interface InternalReader {
  /** Completes "Cannot …". */
  readonly purpose: string;
  readonly prefetch: number;
  readonly needsOrder?: boolean;
  declare(): Promise<Durable>;
  readonly take: Sink['take'];
}

export interface RunningReader extends Intake {
  /** The first attempt to open it has ended. Never rejects. */
  readonly tried: Promise<void>;
}

/** All the readers of one connection. */
export class QueueReaders {
  readonly localConsumers = new Set<LocalConsumer>();
  private readonly readers = new Set<QueueReader>();
  private watching = false;
  private closed = false;

  constructor(private readonly js: JetStream) {
    js.socket.onTick.add(() => this.tick());
    js.socket.onDenied.add((subject, error) => {
      if (!subject.startsWith('$JS.')) return;
      for (const reader of this.readers) {
        const { stream, name } = reader.durable.place;
        if (`${subject}.`.includes(`.${stream}.${name}.`)) reader.lose(error);
      }
    });
  }

  open(durable: Durable, prefetch: number, sink: Sink): QueueReader {
    if (this.closed) throw connectionClosed();
    this.watchConsumers();
    const isPushed = durable.info.config.deliver_subject !== undefined;
    if (isPushed && sink.needsOrder) {
      throw new BrokerFault(
        `The consumer ${durable.place.name} pushes tasks to its workers at random, so they cannot run in order. ` +
          "Stop Python's workers and delete it, or do without orderBy.",
      );
    }
    const Kind = isPushed ? PushReader : sink.needsOrder ? OrderedReader : PullReader;
    const reader = new Kind(this.js, durable, prefetch, sink);
    this.readers.add(reader);
    reader.start();
    return reader;
  }

  /** Keeps an internal reader open until it is stopped or the connection ends. */
  keep(internal: InternalReader): RunningReader {
    const { socket } = this.js;
    const { prefetch, needsOrder, take } = internal;
    let reader: QueueReader | undefined;
    let stopped = false;
    let failures = 0;
    const isOver = (): boolean => stopped || this.closed || socket.failure !== undefined;
    const reopen = (): void => {
      void Promise.allSettled([socket.sleep(backoff(failures, REOPEN_BACKOFF))]).then(attempt);
    };
    const lost = (cause: Error): void => {
      if (isBrokerFault(cause)) socket.warnOnce(`Cannot ${internal.purpose}: ${cause.message}`);
      reopen();
    };
    const attempt = async (): Promise<void> => {
      try {
        const durable = isOver() ? undefined : await internal.declare();
        if (durable && !isOver()) reader = this.open(durable, prefetch, { needsOrder, take, lost });
        failures = 0;
      } catch (error) {
        if (isOver()) return;
        if (failures++ === 0) socket.settings.log.warn(`Cannot ${internal.purpose}: ${(error as Error).message}`);
        reopen();
      }
    };
    return {
      tried: attempt(),
      async stop() {
        stopped = true;
        await reader?.stop();
      },
    };
  }

  /** Stops them all before any gives back, or one would take what another returns. */
  async close(): Promise<void> {
    this.closed = true;
    this.localConsumers.clear();
    await Promise.all([...this.readers].map((reader) => reader.stop()));
    await Promise.all([...this.readers].map((reader) => reader.giveAllBack()));
  }

  /** For a node that shuts down. Stops reading, gives running handlers a moment to finish, and naks the rest. */
  async leave(): Promise<void> {
    const readers = [...this.readers];
    this.closed = true;
    const stopped = Promise.all(readers.map((reader) => reader.stop()));
    const deadline = performance.now() + FINISH_BEFORE_LEAVING;
    while (performance.now() < deadline && !readers.every((reader) => reader.finished)) await sleep(LEAVE_POLL);
    const nakAll = (): Promise<unknown> => Promise.all(readers.map((reader) => reader.nakAll()));
    // Once now, as a node that is going may never confirm the stop, and once for what came until it did.
    await Promise.all([nakAll(), stopped]);
    await nakAll();
  }

  private tick(): void {
    for (const reader of this.readers) {
      if (reader.finished) this.readers.delete(reader);
      else reader.tick();
    }
  }

  /** Pulls do not show all changes: a reader with no free slot has none open, and a new leader forgets the open ones. */
  private watchConsumers(): void {
    if (this.watching) return;
    this.watching = true;
    const check = (event: string, stream: string, name?: string): void => {
      for (const reader of this.readers) {
        const { place } = reader.durable;
        if (place.stream === stream && (name === undefined || place.name === name)) reader.check(event === 'DELETED');
      }
    };
    this.js.watch(`${ADVISORY}STREAM.DELETED.*`, (stream) => check('DELETED', stream));
    for (const stream of STREAM_NAMES) {
      for (const event of ['DELETED', 'LEADER_ELECTED']) {
        this.js.watch(`${ADVISORY}CONSUMER.${event}.${stream}.*`, (name) => check(event, stream, name));
      }
    }
  }
}
