import type { Connection, Delivery, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import type { Link, Restorable } from '../link/link.js';

/**
 * Creates the queues of the app's own groups before its first publish, since its handlers start only later, or never.
 * The link sends no call on a new connection until its feeds are restored, and this is one of them.
 */
export class GroupDeclarer implements Restorable {
  private readonly missing = new Map<string, Queue>();

  /** Those of handlers that run in another process, which reports what is wrong with them. */
  private readonly optional = new Set<string>();

  constructor(private readonly link: Link) {}

  add(queues: readonly Queue[]): void {
    for (const queue of queues) if (queue.group !== undefined) this.missing.set(queueName(queue), queue);
    if (this.missing.size > 0) this.link.feeds.add(this);
  }

  /** For handlers that are switched off here. Where only a consumer keeps a group alive, they are left to their worker. */
  addForOthers(queues: readonly Queue[]): void {
    if (!this.link.capabilities.keepsEarlyTasks) return;
    for (const queue of queues) this.optional.add(queueName(queue));
    this.add(queues);
  }

  /** For startup, which must fail if a group cannot be made. */
  async check(): Promise<void> {
    await Promise.all(
      [...this.missing]
        .filter(([name]) => !this.optional.has(name))
        .map(([name, queue]) =>
          this.link.call(`The group ${name}`, 0, (connection) => this.declare(queue, connection)),
        ),
    );
  }

  /** What fails here is reported by `check`, or by the handler that cannot start either. */
  async restore(connection: Connection): Promise<void> {
    await Promise.allSettled([...this.missing.values()].map((queue) => this.declare(queue, connection)));
  }

  connectionLost(): void {}

  private async declare(queue: Queue, connection: Connection): Promise<void> {
    this.link.refuseRisks(connection, 'worker');
    await (connection.declare?.(queue) ?? consumeNothing(queue, connection));
    this.missing.delete(queueName(queue));
    if (this.missing.size === 0) this.link.feeds.delete(this);
  }
}

async function consumeNothing(queue: Queue, connection: Connection): Promise<void> {
  // A queue that has messages or consumers exists. Any other is unlikely to hand this consumer anything.
  const stats = await connection.inspection?.stats(queue);
  if (stats && stats.waiting + stats.consumers > 0) return;
  let held: Delivery[] | undefined = [];
  const giveBack = (delivery: Delivery): void => {
    delivery.park?.();
    delivery.release();
  };
  const deliver = (delivery: Delivery): void => void (held ? held.push(delivery) : giveBack(delivery));
  const intake = await connection.consume(queue, 1, { deliver, lost: () => undefined });
  await intake.stop();
  held.forEach(giveBack);
  held = undefined;
}
