import type { Intake, Queue, Receiver } from '../../transport/connection.js';
import { PullLoop } from '../../transport/kit/pull-loop.js';
import { queueName } from '../../transport/queue-name.js';
import { hasWildcard } from '../../transport/topic-pattern.js';
import { LISTENER_PREFETCH } from '../../transport/kit/prefetch.js';
import { COMMIT_DURABLY } from './durability.js';
import { QueueReader, type Source, type WorkAnswer, type WorkRequest } from './queue-reader.js';
import { ANY_TOPIC, LISTENER } from './names.js';
import { leaseRanOut, type Session } from './session.js';
import type { Sockets } from './sockets.js';
import type { Wakeups } from './wakeups.js';

/** All of a connection's consumers. A listener is one too: it has a queue of its own, and a route to that. */
export class Consumers {
  private readonly readers = new Set<QueueReader>();
  /** Those that have a row in `consumers`, which goes when their queue is deleted. */
  private readonly counted = new Set<QueueReader>();
  private readonly loop: PullLoop<QueueReader>;
  private lastNumber = 0;
  private round = 0;

  constructor(
    private readonly sockets: Sockets,
    private readonly session: Session,
    private readonly wakeups: Wakeups,
    private readonly onRemoved: (count: number) => void,
  ) {
    this.loop = new PullLoop((readers) => this.serve(readers), sockets.lose);
  }

  async listen(pattern: string, receiver: Receiver, withTasks: boolean): Promise<Intake> {
    const { control, schema } = this.sockets;
    const number = ++this.lastNumber;
    const name = `${LISTENER}${this.session.id}.${number}`;
    const [topic, regex] = hasWildcard(pattern) ? [ANY_TOPIC, regexOf(pattern)] : [pattern, null];
    await control.query(`INSERT INTO ${schema}.routes VALUES ($1, $2, $3, $4, $5)`, [
      topic,
      name,
      regex,
      withTasks,
      this.session.id,
    ]);
    const reader = this.readerOf({ number, queue: name, readsFromStart: true }, LISTENER_PREFETCH, receiver);
    return this.start(reader, `DELETE FROM ${schema}.routes WHERE topic = $1 AND queue = $2`, [topic, name]);
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    const { control, schema } = this.sockets;
    const [number, name] = [++this.lastNumber, queueName(queue)];
    // An ordered reader waits for what a dead worker holds, which would otherwise come back only at the next renewal.
    if (receiver.needsOrder) await this.session.endExpired();
    await control.query(
      `WITH route AS (INSERT INTO ${schema}.routes SELECT $4, $3 WHERE $5 ON CONFLICT DO NOTHING)
       INSERT INTO ${schema}.consumers VALUES ($1, $2, $3) RETURNING ${COMMIT_DURABLY}`,
      [this.session.id, number, name, queue.topic, queue.group !== undefined && !queue.lane],
    );
    // Commits may be announced out of order, and a handler with one slot must still run them in order.
    const readsFromStart = receiver.needsOrder === true || receiver.slots === 1;
    const reader = this.readerOf({ number, queue: name, readsFromStart }, prefetch, receiver);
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
      const { number, queue } = reader.source;
      if (reader.isStopped || present.has(number)) continue;
      this.stop(reader);
      reader.consumer.receiver.lost(new Error(`the queue ${queue} was deleted`));
    }
  }

  stopAll(): void {
    for (const reader of this.readers) this.stop(reader);
  }

  /** Resolves once the server has all settlements. */
  close(): Promise<void> {
    this.stopAll();
    return this.loop.drain();
  }

  private readerOf(source: Source, prefetch: number, receiver: Receiver): QueueReader {
    const schedule = (): void => this.loop.schedule(reader);
    const reader = new QueueReader(source, { prefetch, receiver, held: 0, heldBytes: 0 }, this.session.clock, schedule);
    return reader;
  }

  /** A round of the pull loop: one statement settles and reads for all readers. */
  private async serve(readers: QueueReader[]): Promise<void> {
    const asked = new Map<number, { reader: QueueReader; request: WorkRequest }>();
    // They share one bound in bytes, so those that have waited longest go first.
    for (const reader of readers.sort((one, other) => one.answeredIn - other.answeredIn)) {
      const request = reader.nextRequest();
      if (request) asked.set(request.reader, { reader, request });
    }
    if (asked.size === 0) return;
    const requests = [...asked.values()].map(({ request }) => request);
    const { answers, packets } = await this.exchange(requests);
    if (this.sockets.failure) return;
    this.round++;
    for (const { acks } of requests) this.onRemoved(acks.length);
    for (const answer of answers) {
      const { reader, request } = asked.get(answer.reader)!;
      asked.delete(answer.reader);
      reader.answeredIn = this.round;
      reader.receive(request, answer, packets.splice(0, answer.ids.length));
    }
    for (const { reader, request } of asked.values()) if (request.room > 0) reader.wake(request.after);
  }

  private async exchange(requests: readonly WorkRequest[]): Promise<{ answers: WorkAnswer[]; packets: string[] }> {
    const { working, schema } = this.sockets;
    const { id, clock } = this.session;
    const { lapses } = clock;
    const [row] = await working.query(`CALL ${schema}.exchange($1, $2, NULL, NULL)`, [id, JSON.stringify(requests)]);
    const [answers, packets] = row!;
    // What a late answer brings may be another worker's by now.
    if (answers === null || (packets && clock.lapses !== lapses)) throw leaseRanOut();
    return { answers: JSON.parse(answers!) as WorkAnswer[], packets: packets!.split(',') };
  }

  private async start(reader: QueueReader, removal: string, values: unknown[]): Promise<Intake> {
    const stop = async (): Promise<void> => {
      this.stop(reader);
      // If this fails, the row goes with the session.
      await Promise.allSettled([this.sockets.control.query(removal, values), this.loop.roundEnded()]);
    };
    this.readers.add(reader);
    try {
      await this.wakeups.watch(reader.source.queue, reader.wake);
    } catch (error) {
      await stop();
      throw error;
    }
    reader.wake();
    let stopped: Promise<void> | undefined;
    const resize = (prefetch: number): Promise<void> => {
      reader.resize(reader.consumer, prefetch);
      return this.loop.roundEnded();
    };
    return { stop: () => (stopped ??= stop()), resize };
  }

  private stop(reader: QueueReader): void {
    reader.stop();
    this.readers.delete(reader);
    this.counted.delete(reader);
    this.wakeups.unwatch(reader.source.queue, reader.wake);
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
