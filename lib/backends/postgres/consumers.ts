import type { Intake, Queue, Receiver } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { hasWildcard } from '../../transport/topic-pattern.js';
import { COMMIT_DURABLY } from './durability.js';
import { QueueReader, type Subscription } from './queue-reader.js';
import type { ReadLoop } from './read-loop.js';
import { ANY_TOPIC, LISTENER } from './names.js';
import type { Session } from './session.js';
import type { Sockets } from './sockets.js';
import type { Wakeups } from './wakeups.js';

const LISTENER_PREFETCH = 256;

/** All of a connection's subscriptions. A listener is one too: it has a queue of its own, and a route to that. */
export class Consumers {
  private readonly readers = new Set<QueueReader>();
  /** Those that have a row in `consumers`, which goes when their queue is deleted. */
  private readonly counted = new Set<QueueReader>();
  private last = 0;

  constructor(
    private readonly sockets: Sockets,
    private readonly session: Session,
    private readonly wakeups: Wakeups,
    private readonly loop: ReadLoop,
  ) {}

  async listen(pattern: string, receiver: Receiver, withTasks: boolean): Promise<Intake> {
    const { control, schema } = this.sockets;
    const number = ++this.last;
    const name = `${LISTENER}${this.session.id}.${number}`;
    const [topic, regex] = hasWildcard(pattern) ? [ANY_TOPIC, regexOf(pattern)] : [pattern, null];
    await control.query(`INSERT INTO ${schema}.routes VALUES ($1, $2, $3, $4, $5)`, [
      topic,
      name,
      regex,
      withTasks,
      this.session.id,
    ]);
    const reader = this.readerOf({ number, queue: name, prefetch: LISTENER_PREFETCH, receiver, readsFromStart: true });
    return this.start(reader, `DELETE FROM ${schema}.routes WHERE topic = $1 AND queue = $2`, [topic, name]);
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    const { control, schema } = this.sockets;
    const [number, name] = [++this.last, queueName(queue)];
    // What a dead worker held must be back before anything newer is taken.
    if (receiver.needsOrder) await this.session.endExpired();
    await control.query(
      `WITH route AS (INSERT INTO ${schema}.routes SELECT $4, $3 WHERE $5 ON CONFLICT DO NOTHING)
       INSERT INTO ${schema}.consumers VALUES ($1, $2, $3) RETURNING ${COMMIT_DURABLY}`,
      [this.session.id, number, name, queue.topic, queue.group !== undefined && !queue.lane],
    );
    const reader = this.readerOf({
      number,
      queue: name,
      prefetch,
      receiver,
      readsFromStart: receiver.needsOrder === true,
    });
    this.counted.add(reader);
    return this.start(reader, `DELETE FROM ${schema}.consumers WHERE session = $1 AND number = $2`, [
      this.session.id,
      number,
    ]);
  }

  /** Tells each consumer whose queue has been deleted. */
  async check(): Promise<void> {
    const { control, schema } = this.sockets;
    const expected = [...this.counted];
    if (expected.length === 0) return;
    const rows = await control.query(`SELECT number FROM ${schema}.consumers WHERE session = $1`, [this.session.id]);
    const present = new Set(rows.map(([number]) => Number(number)));
    for (const reader of expected) {
      const { number, queue, receiver } = reader.subscription;
      if (reader.isStopped || present.has(number)) continue;
      this.stop(reader);
      receiver.lost(new Error(`the queue ${queue} was deleted`));
    }
  }

  stopAll(): void {
    for (const reader of this.readers) this.stop(reader);
  }

  private readerOf(subscription: Subscription): QueueReader {
    return new QueueReader(subscription, this.session.clock, this.loop.include);
  }

  private async start(reader: QueueReader, removal: string, values: unknown[]): Promise<Intake> {
    this.readers.add(reader);
    await this.wakeups.watch(reader.subscription.queue, reader.wake);
    reader.wake();
    const stop = async (): Promise<void> => {
      this.stop(reader);
      // If this fails, the row goes with the session.
      await Promise.allSettled([this.sockets.control.query(removal, values), this.loop.roundEnded()]);
    };
    let stopped: Promise<void> | undefined;
    return {
      stop: () => (stopped ??= stop()),
      resize: (prefetch) => (reader.resize(prefetch), this.loop.roundEnded()),
    };
  }

  private stop(reader: QueueReader): void {
    reader.stop();
    this.readers.delete(reader);
    this.counted.delete(reader);
    this.wakeups.unwatch(reader.subscription.queue, reader.wake);
  }
}

/** It is matched against the topic with a dot in front, so that every segment starts with one. */
function regexOf(pattern: string): string {
  const literal = (segment: string): string => `\\.${segment.replace(/[\\^$*+?()[\]{}|]/g, '\\$&')}`;
  const parts = pattern
    .split('.')
    .map((segment) => (segment === '#' ? '(\\..*)?' : segment === '*' ? '\\.[^.]*' : literal(segment)));
  return `^${parts.join('')}$`;
}
