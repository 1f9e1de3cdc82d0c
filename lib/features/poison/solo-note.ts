import { createHash } from 'node:crypto';
import type { Link } from '../../bus/link/link.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import type { Connection, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { errorText } from '../../util/error-text.js';
import { PoisonHeader } from './headers.js';

/**
 * Says that a task has started with nothing beside it, and outlives the worker. A redelivery alone proves nothing: another
 * task may have killed the worker while this one only waited. Not every app has a store, so it is a message in a lane of its own.
 */
export class SoloNote {
  private readonly connection: Connection;
  private readonly lane: Queue;
  private written: Promise<unknown> | undefined;

  constructor(
    { session, queue, messageId, packet }: Incoming,
    private readonly link: Link,
  ) {
    const copy = [queueName(queue!), messageId, packet.headers?.[PoisonHeader.lostAt]].join('\n');
    const digest = createHash('sha256').update(copy).digest('hex').slice(0, 32);
    this.lane = { topic: [link.settings.prefix, '_solo', digest].filter(Boolean).join('.'), lane: 'dead' };
    this.connection = session.connection;
  }

  /** Where the broker does not take it, as when it is full, the task runs uncounted. */
  async write(): Promise<void> {
    const { link } = this;
    if (!link.capabilities.inspection) return;
    const write = this.connection.enqueue(this.lane, { body: new Uint8Array() });
    this.written = link.blocking.race(write).catch((error: unknown) => {
      link.settings.log.warn(
        `Cannot write to ${queueName(this.lane)}, so the next loss will not count: ${errorText(error)}`,
      );
    });
    await this.written;
  }

  /** For the worker that wrote it, and has lived. */
  async withdraw(): Promise<void> {
    await this.written?.then(() => this.remove());
  }

  /**
   * Removes it, and resolves to whether it was there. A broker without inspection keeps no note, so there every loss
   * counts.
   */
  async take(): Promise<boolean> {
    if (!this.link.capabilities.inspection) return true;
    const { waiting } = await this.connection.inspection!.stats(this.lane);
    await this.remove();
    return waiting > 0;
  }

  /** One that stays is harmless, as the task's next copy has another. */
  private async remove(): Promise<void> {
    await Promise.allSettled([this.link.blocking.race(this.connection.inspection!.delete(this.lane))]);
  }
}
