// Order rests on the queue's own count of consumers. An ordered consumer counts until its messages are back, so the next
// starts only when the count is 0.
//
// But a quorum queue that cannot answer, as during an election, shows no consumer and no message. So an exchange that routes
// nothing marks a queue whose last ordered consumer may have left messages. There, only a count with messages is believed.
import type { ChannelModel } from 'amqplib';
import type { Intake } from '../../transport/connection.js';
import { backoff, sleep } from '../../util/waiting.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { ChannelPool } from './channel-pool.js';
import { explainRefusal } from './faults.js';
import { heldMarkOf } from './names.js';
import { OrderedChannel } from './ordered-channel.js';
import type { Consumer } from './subscription.js';
import type { Topology } from './topology.js';

const POLL = { first: 10, longest: 250 };
/** By then the broker has dropped a silent worker. */
const WARN_AFTER_LEASES = 2;

export interface ConsumerParts {
  readonly model: ChannelModel;
  readonly pool: ChannelPool;
  readonly topology: Topology;
  readonly settings: ConnectionSettings;
  readonly isLive: () => boolean;
}

/** Consumes a queue in strict order, from the moment when no other consumer can hold one of its messages. */
export class OrderedIntake implements Intake {
  private readonly stopping = new AbortController();
  private starting: Promise<unknown> = Promise.resolve();
  private channel: OrderedChannel | undefined;
  private stopped: Promise<void> | undefined;
  private closed: Promise<void> | undefined;
  private warnAt: number;
  private readonly mark: string;

  constructor(
    private readonly consumer: Consumer,
    private readonly parts: ConsumerParts,
    private readonly onClosed: () => void,
  ) {
    this.mark = heldMarkOf(consumer.queue);
    this.warnAt = performance.now() + WARN_AFTER_LEASES * parts.settings.lease;
  }

  /** Rejects if its first try fails. If it has to wait, it resolves and goes on trying. */
  async start(): Promise<void> {
    const first = this.tryStart();
    this.starting = first.then(
      (hasStarted) => (hasStarted ? undefined : this.keepTrying().catch(this.lose)),
      () => void this.close(),
    );
    await first;
  }

  stop(): Promise<void> {
    return (this.stopped ??= this.closeOnceSettled());
  }

  /** Gives back what is unsettled. Never rejects: if it fails, the channel is gone already. */
  close(): Promise<void> {
    return (this.closed ??= Promise.allSettled([this.shutDown()]).then(this.onClosed));
  }

  private async closeOnceSettled(): Promise<void> {
    this.stopping.abort();
    await this.starting;
    const closed = Promise.resolve(this.channel?.stop()).then(() => this.close());
    if (!this.channel?.hasLent) await closed;
  }

  private async shutDown(): Promise<void> {
    this.stopping.abort();
    await this.starting;
    const { channel } = this;
    if (!channel || !(await channel.finish())) return;
    // If this fails, the last tasks may run again.
    if (this.consumer.mayBeQuorum) await Promise.allSettled([this.leaveQuorum(channel)]);
    await channel.close();
  }

  private async leaveQuorum(channel: OrderedChannel): Promise<void> {
    const { pool, topology } = this.parts;
    await topology.awaitAcks();
    if (channel.progress() !== undefined) await pool.run((spare) => spare.deleteExchange(this.mark));
  }

  private async keepTrying(): Promise<void> {
    const { signal } = this.stopping;
    for (let tries = 0; ; tries++) {
      await sleep(backoff(tries, POLL), signal);
      if (signal.aborted || (await this.tryStart())) return;
    }
  }

  /** The lock keeps another from starting between our count and our start. It counts first, as the broker logs each refused lock. */
  private async tryStart(): Promise<boolean> {
    const { queue, mayBeQuorum } = this.consumer;
    const { model, pool, topology } = this.parts;
    if (!(await this.isVacant()) || !(await topology.locks.take(queue, 0))) return false;
    try {
      if (!(await this.isVacant())) return false;
      if (mayBeQuorum) await pool.run((channel) => channel.assertExchange(this.mark, 'fanout', { internal: true }));
      this.channel = new OrderedChannel(await model.createChannel(), this.consumer, this.lose);
      await this.channel.started;
      return true;
    } catch (error) {
      throw explainRefusal(error as Error);
    } finally {
      await topology.locks.release(queue);
    }
  }

  private async isVacant(): Promise<boolean> {
    const { queue, mayBeQuorum } = this.consumer;
    const { pool } = this.parts;
    const { consumerCount, messageCount } = await pool.run((channel) => channel.checkQueue(queue));
    if (consumerCount > 0) {
      this.warnOnce();
      return false;
    }
    return messageCount > 0 || !mayBeQuorum || !(await pool.hasExchange(this.mark));
  }

  private warnOnce(): void {
    if (performance.now() < this.warnAt) return;
    this.warnAt = Infinity;
    this.parts.settings.log.warn(
      `To keep its order, ${this.consumer.queue} waits until it has no other consumer. Stop those without orderBy. ` +
        'One whose RabbitMQ node is down counts until you start that node, or remove it with forget_cluster_node.',
    );
  }

  private readonly lose = (cause: Error): void => {
    if (this.closed) return;
    void this.close();
    if (this.parts.isLive()) this.consumer.receiver.lost(cause);
  };
}
