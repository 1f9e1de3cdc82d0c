import type { QueueReader } from './queue-reader.js';

export const LONG_BACKLOG = 256;
/** Handlers count as quick if they take this many messages in each pause, which is about as fast as the driver reads. */
const QUICK = { messages: 16, pause: 1 };
const LEAVE_SLOW_FOR = 100;

/**
 * Reads a session no faster than quick handlers empty it. Messages that wait long in the process reach old space, and a
 * million of them double its memory. Behind a slow queue it reads on, since another's messages may lie there.
 */
export class ReadPace {
  private nextTryAt = 0;

  constructor(private readonly setHeldBack: (isHeldBack: boolean) => void) {}

  received(reader: QueueReader): void {
    if (reader.size < LONG_BACKLOG || performance.now() < this.nextTryAt) return;
    this.nextTryAt = Infinity;
    this.setHeldBack(true);
    this.pauseFor(reader);
  }

  private pauseFor(reader: QueueReader): void {
    const before = reader.size;
    setTimeout(() => {
      const isQuick = before - reader.size >= QUICK.messages;
      if (isQuick && reader.size >= LONG_BACKLOG) return this.pauseFor(reader);
      this.nextTryAt = isQuick ? 0 : performance.now() + LEAVE_SLOW_FOR;
      this.setHeldBack(false);
    }, QUICK.pause);
  }
}
