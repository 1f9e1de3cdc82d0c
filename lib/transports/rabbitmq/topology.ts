import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from '../connection.js';
import type { ChannelPool } from './channel-pool.js';
import { declareDelayLevel } from './delays.js';
import { checkShortString } from './faults.js';
import {
  DEAD_LETTER_EXCHANGE,
  DEAD_LETTER_QUEUE,
  DUE_EXCHANGE,
  nameOf,
  SYNC_QUEUE,
  TASK_EXCHANGE,
  TOPIC_EXCHANGE,
} from './names.js';

const SYNC_COMMITS = 4;

// For some 50 ms after a quorum queue is deleted, the broker tries to move its consumers to a successor. One that it
// moves is never cancelled and gets nothing, so a missing queue must stay missing for a little longer.
const REBIRTH_DELAY = 200;

// From 4.0 a quorum queue drops a message at its 20th redelivery, and browsing counts as one. Only from 4.0
// does -1 lift the limit.
const QUORUM = { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 };

/** Declares exchanges, queues and bindings. What Python's protobunny also declares must match it exactly. */
export class Topology {
  private readonly underway = new Map<string, Promise<void>>();
  private readonly delayLevels: Promise<void>[] = [];

  constructor(
    private readonly pool: ChannelPool,
    readonly quorum: boolean,
  ) {}

  declareCommon(): Promise<void> {
    return this.pool.run(async (channel) => {
      await channel.assertExchange(DEAD_LETTER_EXCHANGE, 'fanout');
      await channel.assertQueue(DEAD_LETTER_QUEUE);
      await channel.bindQueue(DEAD_LETTER_QUEUE, DEAD_LETTER_EXCHANGE, '');
      // A delayed packet whose queue is gone by the time it is due goes to the common dead-letter queue.
      await channel.assertExchange(DUE_EXCHANGE, 'direct', { alternateExchange: DEAD_LETTER_EXCHANGE });
    });
  }

  /** Always asks the broker, as the queue may have been deleted since the last time. */
  declareQueue(queue: Queue): Promise<void> {
    const name = nameOf(queue);
    return this.share(name, async () => {
      if (this.quorum && !(await this.pool.find((channel) => channel.checkQueue(name)))) await sleep(REBIRTH_DELAY);
      await this.pool.run(async (channel) => {
        await channel.assertQueue(name, { deadLetterExchange: DEAD_LETTER_EXCHANGE, arguments: this.typeOf(queue) });
        if (queue.lane) return;
        await channel.bindQueue(name, TOPIC_EXCHANGE, queue.topic);
        await channel.bindQueue(name, DUE_EXCHANGE, name);
      });
    });
  }

  /**
   * On `amq.topic` a task counts as routed if only a logger gets it. So tasks enter by an exchange of their own,
   * and reach `amq.topic` through a second exchange, the gate, that the broker deletes together with the queue: with no queue there is
   * no route at all, and the task comes back to its publisher.
   */
  async declareTaskRoute(topic: string): Promise<void> {
    const gate = checkShortString('exchange name', `protobunny-gate.${topic}`);
    await this.declareQueue({ topic });
    await this.pool.run(async (channel) => {
      await channel.assertExchange(TASK_EXCHANGE, 'direct');
      await channel.assertExchange(gate, 'direct', { autoDelete: true, alternateExchange: TOPIC_EXCHANGE });
      // This binding matches nothing. It is the gate's only one, so it decides how long the gate lives.
      await channel.bindQueue(topic, gate, '');
      await channel.bindExchange(gate, TASK_EXCHANGE, topic);
      await channel.bindQueue(topic, TASK_EXCHANGE, topic);
    });
  }

  /** Declares the way from a level of the delay cascade down to a queue. */
  async declareDelayRoute(queue: Queue, level: number): Promise<void> {
    const name = nameOf(queue);
    await Promise.all([this.declareQueue(queue), this.declareDelayLevels(level)]);
    if (!queue.lane) return;
    await this.share(`due ${name}`, () =>
      this.pool.run(async (channel) => void (await channel.bindQueue(name, DUE_EXCHANGE, name))),
    );
  }

  /** Resolves to the name of a new queue, which ends with its consumer or its connection. */
  declareListener(pattern: string): Promise<string> {
    checkShortString('pattern', pattern);
    return this.pool.run(async (channel) => {
      const { queue } = await channel.assertQueue('', {
        exclusive: true,
        autoDelete: true,
        durable: false,
        deadLetterExchange: DEAD_LETTER_EXCHANGE,
      });
      await channel.bindQueue(queue, TOPIC_EXCHANGE, pattern);
      return queue;
    });
  }

  /**
   * A channel holds acks back while a quorum queue is committing earlier ones, and forgets them if it closes.
   * AMQP confirms no ack, so this waits for a few commits of an empty queue, which shares the node's log.
   */
  async awaitAcks(): Promise<void> {
    if (!this.quorum) return;
    await this.pool.run(async (channel) => {
      await channel.assertQueue(SYNC_QUEUE, { arguments: QUORUM });
      for (let commit = 0; commit < SYNC_COMMITS; commit++) await channel.purgeQueue(SYNC_QUEUE);
    });
  }

  /** For when the broker has shown that something we declared is gone. */
  forget(): void {
    this.delayLevels.length = 0;
  }

  private async declareDelayLevels(top: number): Promise<void> {
    for (let level = this.delayLevels.length; level <= top; level++) {
      this.delayLevels.push(this.pool.run((channel) => declareDelayLevel(channel, level)));
    }
    try {
      await Promise.all(this.delayLevels.slice(0, top + 1));
    } catch (error) {
      this.forget();
      throw error;
    }
  }

  private typeOf({ group, lane }: Queue): object {
    if (this.quorum) return QUORUM;
    // Python names no type for a task queue, so a virtual host's default type has to apply to both of us.
    return group === undefined && !lane ? {} : { 'x-queue-type': 'classic' };
  }

  private share(key: string, declare: () => Promise<void>): Promise<void> {
    let declared = this.underway.get(key);
    if (!declared) this.underway.set(key, (declared = declare().finally(() => this.underway.delete(key))));
    return declared;
  }
}
