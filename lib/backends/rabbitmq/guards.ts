// When a classic queue's node goes down, RabbitMQ 3.10 forgets its bindings, and confirms what they would have routed.
// So a second way leads to the queue, through an exchange of its own, the guard. That has the queue as its only binding,
// and without it hands messages to a queue that refuses them all. The broker deletes the guard with the queue.
import type { ChannelPool } from './channel-pool.js';
import { ConfirmedChannel, Nack } from './confirmed-channel.js';
import { guardOf, REFUSER } from './names.js';
import type { NewQueues } from './new-queues.js';
import { isAtLeast, QUORUM } from './queue-types.js';
import type { Sockets } from './sockets.js';

export type Binding = readonly [exchange: string, key: string];

/** Sees to it that the broker confirms no message for a classic queue whose node is down. */
export class Guards {
  /** Later versions keep the bindings, and refuse by themselves. */
  private readonly areNeeded: boolean;
  private readonly channel: ConfirmedChannel;
  private refuser: Promise<void> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly pool: ChannelPool,
    private readonly newQueues: NewQueues,
  ) {
    this.areNeeded = !isAtLeast(sockets.consuming, '3.11');
    this.channel = new ConfirmedChannel(sockets);
  }

  async declare(queue: string, bindings: readonly Binding[]): Promise<void> {
    if (!this.areNeeded) return;
    await (this.refuser ??= this.declareRefuser().finally(() => (this.refuser = undefined)));
    const guard = guardOf(queue);
    await this.pool.run(async (channel) => {
      await channel.assertExchange(guard, 'fanout', { autoDelete: true, alternateExchange: REFUSER });
      await channel.bindQueue(queue, guard, '');
      for (const [exchange, key] of bindings) await channel.bindExchange(guard, exchange, key);
    });
  }

  private async declareRefuser(): Promise<void> {
    const { messageCount } = await this.pool.run(async (channel) => {
      await channel.assertExchange(REFUSER, 'fanout');
      const found = await channel.assertQueue(REFUSER, { maxLength: 0, overflow: 'reject-publish', arguments: QUORUM });
      await channel.bindQueue(REFUSER, REFUSER, '');
      return found;
    });
    if (messageCount > 0) return;
    await this.newQueues.noteAndSave();
    // A worker must be able to start while the broker is full. The message then gets in once there is room.
    await this.sockets.unlessBlocked(() => this.fillRefuser());
  }

  /** A quorum queue refuses only once it is over its limit. */
  private async fillRefuser(): Promise<void> {
    const body = Buffer.from('This message keeps the queue full, so that it refuses all others. Leave it here.');
    try {
      await this.channel.publish({ exchange: REFUSER, key: '', body, properties: { persistent: true } });
    } catch (error) {
      // A nack shows that another replica was first.
      if (!(error instanceof Nack)) throw error;
    }
  }
}
