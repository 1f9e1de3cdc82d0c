import { withoutFullStop } from '../../util/error-text.js';
import type { HeldMessage } from './held.js';
import { OverMaxPayload, Refusal } from './faults.js';
import type { NatsSocket } from './socket.js';
import type { QueueReader, Sink } from './queue-reader.js';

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
      const consumer = this.consumerFor(error, destination);
      if (consumer) return consumer.take(message, reader);
      reader.nak(message, RETRY_DELAY);
      this.report(error);
    }
  }

  /** The consumer in this process that may take an original, after this failure to store its copy. */
  consumerFor(error: unknown, destination: string | undefined): LocalConsumer | undefined {
    if (!(error instanceof Refusal || error instanceof OverMaxPayload)) return undefined;
    return [...this.consumers].find(({ subject }) => subject === destination);
  }

  report(error: unknown): void {
    const problem = (error as Error).message;
    if (this.socket.failure || problem === this.reported) return;
    this.reported = problem;
    this.socket.settings.log.warn(`Cannot ${this.purpose}: ${withoutFullStop(problem)}. Trying again.`);
  }
}
