import type { QueueReader } from './queue-reader.js';
import type { MqttSocket } from './socket.js';

export const LONG_BACKLOG = 256;
/** Handlers count as quick if they take this many messages in each interval, which is about as fast as the driver reads. */
const QUICK = { messages: 16, interval: 1 };
/** How long to read freely after handlers have turned out to be slow. */
const RECHECK_DELAY = 100;

/**
 * Stops reading a session while quick handlers work off a long backlog. Messages that wait long in the process reach
 * V8's old space, which doubles its peak memory. With slow handlers it reads on, as another queue's messages may follow.
 */
export class ReadPace {
  private nextTryAt = 0;

  constructor(private readonly socket: MqttSocket) {}

  received(reader: QueueReader): void {
    if (reader.size < LONG_BACKLOG || performance.now() < this.nextTryAt) return;
    this.nextTryAt = Infinity;
    this.socket.stopReading('pace');
    this.waitForHandlers(reader);
  }

  private waitForHandlers(reader: QueueReader): void {
    const before = reader.size;
    setTimeout(() => {
      const isQuick = before - reader.size >= QUICK.messages;
      if (isQuick && reader.size >= LONG_BACKLOG) return this.waitForHandlers(reader);
      this.nextTryAt = isQuick ? 0 : performance.now() + RECHECK_DELAY;
      this.socket.resumeReading('pace');
    }, QUICK.interval);
  }
}
