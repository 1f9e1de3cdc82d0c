import type { Msg } from '@nats-io/transport-node';
import type { NatsSocket } from './socket.js';
import type { QueueReader } from './queue-reader.js';

/** This many messages of the default maximum size stay under the server's 64 MiB limit for a slow client. */
export const MOVER_PREFETCH = 60;

const RETRY_DELAY = 2_000;

/** Acks a message once its next copy is stored, so that a crash in between repeats the move and loses nothing. */
export class Mover {
  private reported: string | undefined;

  constructor(
    private readonly socket: NatsSocket,
    private readonly purpose: string,
  ) {}

  async move(message: Msg, reader: QueueReader, store: () => Promise<unknown>): Promise<void> {
    try {
      await store();
      reader.ack(message);
    } catch (error) {
      reader.refuse(message, RETRY_DELAY);
      const problem = (error as Error).message;
      if (this.socket.failure || problem === this.reported) return;
      this.reported = problem;
      this.socket.settings.log.warn(`Cannot ${this.purpose}: ${problem}. Trying again.`);
    }
  }
}
