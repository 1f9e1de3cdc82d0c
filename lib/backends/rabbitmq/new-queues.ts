// RabbitMQ writes the name of a new quorum queue to disk up to a second after it has declared the queue. If it crashes
// before that, it comes back with an empty queue, whatever it has confirmed. Creating another quorum queue looks up that
// one's name, and a lookup writes out all that are waiting.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ChannelModel } from 'amqplib';
import { sharedRuns } from '../../util/shared-runs.js';
import { ChannelPool } from './channel-pool.js';
import { PROBE_LIFETIME, QUORUM } from './queue-types.js';

/** After this long, the broker has written a new queue's name by itself. */
const AUTO_SAVE = 1_500;
/** While a node is down, deleting a quorum queue takes 5 s. */
const DELETE_TIMEOUT = 200;

/** Makes new quorum queues survive a crash of the broker, before anything is stored in them. */
export class NewQueues {
  private readonly cleaning: ChannelPool;
  private hasUnsaved = false;

  constructor(
    model: ChannelModel,
    private readonly pool: ChannelPool,
  ) {
    this.cleaning = new ChannelPool(model, 1);
  }

  /** Call it after declaring a quorum queue that may be new. */
  note(): void {
    this.hasUnsaved = true;
  }

  noteAndSave(): Promise<void> {
    this.note();
    return this.save();
  }

  /** Resolves once all that were noted are on disk. Never rejects. */
  readonly save = sharedRuns(async () => {
    if (!this.hasUnsaved) return;
    this.hasUnsaved = false;
    // Few names, since the broker keeps each quorum queue's name in memory until it restarts.
    const name = `protobunny-probe.${randomBytes(2).toString('hex')}`;
    const [created] = await Promise.allSettled([
      this.pool.run((channel) => channel.assertQueue(name, { expires: PROBE_LIFETIME, arguments: QUORUM })),
    ]);
    // The user may have no right to it, or the virtual host no room.
    if (created.status === 'rejected') return sleep(AUTO_SAVE, undefined, { ref: false });
    // It expires if this fails.
    const deleted = Promise.allSettled([this.cleaning.run((channel) => channel.deleteQueue(name))]);
    await Promise.race([deleted, sleep(DELETE_TIMEOUT, undefined, { ref: false })]);
  });
}
