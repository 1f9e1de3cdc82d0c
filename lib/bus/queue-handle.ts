import type { Message } from '../message/index.js';
import { queueName } from '../transports/queue-name.js';
import type { Connection, Queue, StoredPacket } from '../transports/transport.js';
import { deadLetterReader, type DeadLetter } from './dead-letter-reader.js';
import { userHeaders } from './envelope.js';
import { BrokerError } from './errors.js';
import type { Link } from './link/link.js';
import type { Operation } from './link/pending-calls.js';
import { integerFrom, rule, shape } from './settings/rules.js';
import { errorText } from './text.js';

/** A page of dead letters, oldest first. */
export interface DeadLetterPage {
  /** How many to skip. Default 0. */
  offset?: number;
  /** Default 100. */
  limit?: number;
}

/** A task type's queue, or one group's. */
export interface ProtobunnyQueue<T = Message> {
  /** The topic, followed by `@` and the group where there is one. */
  readonly name: string;
  /** How many messages wait for a worker. Running and delayed ones are not counted. */
  getMessageCount(): Promise<number>;
  /** How many handlers work on it, in all processes. */
  getConsumerCount(): Promise<number>;
  /** Removes the waiting messages, and resolves to their number. */
  purge(): Promise<number>;
  /** How many dead letters it has. */
  getDeadLetterCount(): Promise<number>;
  /** Lists dead letters without consuming them. */
  getDeadLetters(page?: DeadLetterPage): Promise<DeadLetter<T>[]>;
  /** Queues the dead letters with these ids again, or all of them, for a fresh round of attempts. Resolves to their number. */
  replayDeadLetters(ids?: readonly string[]): Promise<number>;
  /** Removes the dead letters with these ids, or all of them, and resolves to their number. */
  purgeDeadLetters(ids?: readonly string[]): Promise<number>;
  /** Removes the queue with its messages and dead letters. Stop its handlers first, or they create it again. */
  delete(): Promise<void>;
}

const checkPage = shape<DeadLetterPage>({ offset: integerFrom(0), limit: integerFrom(1) });
const checkIds = rule('a list of ids', (ids) => Array.isArray(ids) && ids.every((id) => typeof id === 'string'));

export class QueueHandle<T> implements ProtobunnyQueue<T> {
  readonly name: string;
  private readonly suspects: Queue;
  private readonly dead: Queue;

  constructor(
    private readonly link: Link,
    private readonly queue: Queue,
    private readonly decode: (body: Uint8Array) => T,
  ) {
    this.name = queueName(queue);
    this.suspects = { ...queue, lane: 'suspect' };
    this.dead = { ...queue, lane: 'dead' };
  }

  getMessageCount(): Promise<number> {
    return this.inspect('count messages', async (connection) => {
      const [main, suspects] = await Promise.all([connection.stats(this.queue), connection.stats(this.suspects)]);
      return main.waiting + suspects.waiting;
    });
  }

  getConsumerCount(): Promise<number> {
    return this.inspect('count consumers', async (connection) => (await connection.stats(this.queue)).consumers);
  }

  purge(): Promise<number> {
    return this.inspect('purge a queue', async (connection) => {
      return (await connection.purge(this.queue)) + (await connection.purge(this.suspects));
    });
  }

  getDeadLetterCount(): Promise<number> {
    return this.inspect('count dead letters', async (connection) => (await connection.stats(this.dead)).waiting);
  }

  async getDeadLetters(page: DeadLetterPage = {}): Promise<DeadLetter<T>[]> {
    checkPage(page, 'The page');
    const { offset = 0, limit = 100 } = page;
    return this.inspect('list dead letters', async (connection) => {
      const letters: DeadLetter<T>[] = [];
      const read = deadLetterReader(this.queue.topic, this.decode);
      let index = 0;
      for await (const { packet } of connection.browse(this.dead)) {
        if (index++ >= offset && letters.push(read(packet)) >= limit) break;
      }
      return letters;
    });
  }

  replayDeadLetters(ids?: readonly string[]): Promise<number> {
    return this.forDeadLetters('replay dead letters', ids, async (letter, connection) => {
      // Stored again before it is removed: a crash in between repeats a message and never loses one.
      await connection.enqueue(this.queue, { ...letter.packet, headers: userHeaders(letter.packet) });
      await letter.remove();
    });
  }

  purgeDeadLetters(ids?: readonly string[]): Promise<number> {
    const what = 'purge dead letters';
    if (ids === undefined) return this.inspect(what, (connection) => connection.purge(this.dead));
    return this.forDeadLetters(what, ids, (letter) => letter.remove());
  }

  delete(): Promise<void> {
    return this.inspect('delete a queue', async (connection) => {
      for (const queue of [this.queue, this.suspects, this.dead]) await connection.deleteQueue(queue);
    });
  }

  private async inspect<R>(what: string, operation: Operation<R>): Promise<R> {
    this.link.require('inspection', what);
    return this.link.call(this.name, 0, operation);
  }

  /** Runs outside `link.call`, since going through a long list may take longer than `publishTimeout`. */
  private async forDeadLetters(
    what: string,
    ids: readonly string[] | undefined,
    act: (letter: StoredPacket, connection: Connection) => Promise<void>,
  ): Promise<number> {
    if (ids !== undefined) checkIds(ids, 'The dead letters to pick');
    const picked = ids && new Set<string | undefined>(ids);
    const connection = await this.inspect(what, async (current) => current);
    let done = 0;
    try {
      for await (const letter of connection.browse(this.dead)) {
        if (picked && !picked.has(letter.packet.messageId)) continue;
        await act(letter, connection);
        done++;
      }
    } catch (error) {
      const problem = `could not ${what} past the first ${done}: ${errorText(error)}`;
      throw new BrokerError(`${this.name}: ${problem}. The rest are still there; call again.`, { cause: error });
    }
    return done;
  }
}
