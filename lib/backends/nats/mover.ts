import { withoutFullStop } from '../../util/error-text.js';
import type { HeldMessage } from './held.js';
import { OverMaxPayload, Refusal } from './faults.js';
import type { NatsSocket } from './socket.js';
import type { QueueReader, Sink } from './queue-reader.js';

/** This many messages of the default maximum size stay under the server's 64 MiB limit for a slow client. */
export const MOVER_PREFETCH = 60;

const RETRY_DELAY = 2_000;

/** A consumer on this connection, and the subject of its queue. */
export interface LocalConsumer {
  readonly subject: string;
  readonly take: Sink['take'];
}

/** Acks a message once its next copy is stored, so that a crash in between repeats the move and loses nothing. */
export class Mover {
  private reported: string | undefined;

  constructor(
    private readonly socket: NatsSocket,
    private readonly consumers: ReadonlySet<LocalConsumer>,
    private readonly purpose: string,
  ) {}

  /**
   * Where the server is full, or the copy would be too large, a consumer in this process gets the original. Handling
   * messages is the only way to make room.
   */
  async move(
    message: HeldMessage,
    reader: QueueReader,
    destination: string | undefined,
    store: () => Promise<unknown>,
  ): Promise<void> {
    try {
      await store();
      reader.ack(message);
    } catch (error) {
      const consumer =
        (error instanceof Refusal || error instanceof OverMaxPayload) &&
        [...this.consumers].find(({ subject }) => subject === destination);
      if (consumer) return consumer.take(message, reader);
      reader.refuse(message, RETRY_DELAY);
      const problem = (error as Error).message;
      if (this.socket.failure || problem === this.reported) return;
      this.reported = problem;
      this.socket.settings.log.warn(`Cannot ${this.purpose}: ${withoutFullStop(problem)}. Trying again.`);
    }
  }
}
