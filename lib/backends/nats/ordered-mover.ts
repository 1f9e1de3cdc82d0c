import type { HeldMessage } from './held.js';
import { unfinishedOf } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import type { Mover } from './mover.js';
import type { Place } from './names.js';
import type { QueueReader } from './queue-reader.js';

const RETRY_DELAY = 250;
const SETTLE_POLL = 5;

/** Moves messages to one queue, each after the last has arrived: a write that fails must not be overtaken. */
export class OrderedMover {
  private last = Promise.resolve();

  constructor(
    private readonly mover: Mover,
    private readonly js: JetStream,
    private readonly destination: Place,
  ) {}

  move(message: HeldMessage, reader: QueueReader, store: () => Promise<unknown>): void {
    this.last = this.last.then(() => this.moveNow(message, reader, store)).catch(() => reader.nak(message));
  }

  /** Rejects only when the connection ends. */
  private async moveNow(message: HeldMessage, reader: QueueReader, store: () => Promise<unknown>): Promise<void> {
    for (; !reader.stopped; await this.js.socket.sleep(RETRY_DELAY)) {
      try {
        await store();
        return reader.ack(message);
      } catch (error) {
        const consumer = this.mover.consumerFor(error, this.destination.subject);
        if (!consumer) this.mover.report(error);
        if (!consumer || !(await this.isDestinationEmpty()) || reader.stopped) continue;
        consumer.take(message, reader);
        // If this process died now, a later message that had reached the queue would run first.
        while (message.list) await this.js.socket.sleep(SETTLE_POLL);
        return;
      }
    }
    await reader.stop();
    reader.nak(message);
  }

  private async isDestinationEmpty(): Promise<boolean> {
    const info = await this.js.consumerInfo(this.destination).catch(() => undefined);
    return info !== undefined && unfinishedOf(info) === 0;
  }
}
