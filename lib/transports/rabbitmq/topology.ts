import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ChannelModel } from 'amqplib';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Queue } from '../connection.js';
import type { ChannelPool } from './channel-pool.js';
import { DelayLevels } from './delay-levels.js';
import { declareDueQueue } from './delays.js';
import { checkShortString, isTypeClash } from './faults.js';
import { Locks } from './locks.js';
import {
  DEAD_LETTER_EXCHANGE,
  DUE_EXCHANGE,
  dueQueueOf,
  nameOf,
  SYNC_QUEUE,
  TASK_EXCHANGE,
  TOPIC_EXCHANGE,
} from './names.js';
import { CLASSIC, defaultsToQuorum, QUORUM } from './queue-types.js';
import { TtlQueues } from './ttl-queues.js';

const SYNC_COMMITS = 4;

// For some 50 ms after a quorum queue is deleted, the broker tries to move its consumers to a successor. One that it
// moves is never cancelled and gets nothing, so a missing queue must stay missing for a little longer.
const REBIRTH_DELAY = 200;

/** Declares exchanges, queues and bindings. What Python's protobunny also declares must match it exactly. */
export class Topology {
  private readonly underway = new Map<string, Promise<void>>();
  readonly locks: Locks;
  readonly delayLevels: DelayLevels;
  private readonly ttlQueues: TtlQueues;
  private readonly knownClassic = new Set<string>();
  private hasQuorumDefault: Promise<boolean> | undefined;

  constructor(
    private readonly model: ChannelModel,
    private readonly pool: ChannelPool,
    private readonly settings: ConnectionSettings,
  ) {
    this.locks = new Locks(pool);
    this.ttlQueues = new TtlQueues(pool, this.locks);
    this.delayLevels = new DelayLevels(pool, this.ttlQueues, settings.log);
  }

  /** Whether new queues of groups and lanes are quorum queues. */
  async usesQuorum(): Promise<boolean> {
    const { queueType } = this.settings.rabbitmq;
    if (queueType !== undefined) return queueType === 'quorum';
    return (this.hasQuorumDefault ??= defaultsToQuorum(this.model, this.pool));
  }

  /** A task queue follows the virtual host's default even where `queueType` is classic. */
  async mayBeQuorum(): Promise<boolean> {
    return (await this.usesQuorum()) || (this.hasQuorumDefault ??= defaultsToQuorum(this.model, this.pool));
  }

  async declareCommon(): Promise<void> {
    await this.pool.declare(
      async (channel) => {
        await channel.assertExchange(DEAD_LETTER_EXCHANGE, 'fanout');
        // A delayed packet whose queue is gone by the time it is due goes to the common dead-letter queue.
        await channel.assertExchange(DUE_EXCHANGE, 'direct', { alternateExchange: DEAD_LETTER_EXCHANGE });
      },
      (channel) => channel.checkExchange(DUE_EXCHANGE),
    );
  }

  /** Always asks the broker, as the queue may have been deleted since the last time. */
  declareQueue(queue: Queue): Promise<void> {
    const name = nameOf(queue);
    const check = (channel: Channel): Promise<unknown> => channel.checkQueue(name);
    const declareAs = (type: object): Promise<void> =>
      this.pool.declare(async (channel) => {
        await channel.assertQueue(name, { deadLetterExchange: DEAD_LETTER_EXCHANGE, arguments: type });
        if (queue.lane) return;
        await channel.bindQueue(name, TOPIC_EXCHANGE, queue.topic);
        await channel.bindQueue(name, DUE_EXCHANGE, name);
      }, check);
    return this.share(name, async () => {
      const isChosen = this.settings.rabbitmq.queueType === 'quorum';
      // Python names no type for a task queue, so a virtual host's default type has to apply to both of us.
      if (!isChosen && queue.group === undefined && !queue.lane) return declareAs({});
      if (!(await this.usesQuorum())) return declareAs(CLASSIC);
      if (!(await this.pool.find(check))) await sleep(REBIRTH_DELAY);
      try {
        await declareAs(QUORUM);
      } catch (error) {
        if (isChosen || !isTypeClash(error)) throw error;
        await declareAs(CLASSIC);
        this.warnOfClassic(name);
      }
    });
  }

  /**
   * On `amq.topic` a task counts as routed if only a logger gets it. So tasks enter by an exchange of their own,
   * and reach `amq.topic` through a second exchange, the gate, that the broker deletes together with the queue: with
   * no queue there is no route at all, and the task comes back to its publisher.
   */
  async declareTaskRoute(topic: string): Promise<void> {
    const gate = checkShortString('exchange name', `protobunny-gate.${topic}`);
    await this.declareQueue({ topic });
    await this.pool.declare(
      async (channel) => {
        await channel.assertExchange(TASK_EXCHANGE, 'direct');
        await channel.assertExchange(gate, 'direct', { autoDelete: true, alternateExchange: TOPIC_EXCHANGE });
        // This binding matches nothing. It is the gate's only one, so it decides how long the gate lives.
        await channel.bindQueue(topic, gate, '');
        await channel.bindExchange(gate, TASK_EXCHANGE, topic);
        await channel.bindQueue(topic, TASK_EXCHANGE, topic);
      },
      (channel) => channel.checkExchange(gate),
    );
  }

  /** Declares the way from a level of the delay cascade down to a queue. */
  async declareDelayRoute(queue: Queue, level: number): Promise<void> {
    const name = nameOf(queue);
    const due = dueQueueOf(name);
    await Promise.all([this.declareQueue(queue), this.delayLevels.declareUpTo(level)]);
    await this.share(due, () =>
      this.ttlQueues.declare(due, async (channel) => {
        if (queue.lane) await channel.bindQueue(name, DUE_EXCHANGE, name);
        await declareDueQueue(channel, name);
      }),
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
    if (this.settings.rabbitmq.queueType !== 'quorum' && !(await this.hasQuorumDefault)) return;
    await this.pool.run(async (channel) => {
      await channel.assertQueue(SYNC_QUEUE, { arguments: QUORUM });
      for (let commit = 0; commit < SYNC_COMMITS; commit++) await channel.purgeQueue(SYNC_QUEUE);
    });
  }

  private warnOfClassic(name: string): void {
    if (this.knownClassic.has(name)) return;
    this.knownClassic.add(name);
    this.settings.log.warn(
      `The queue ${name} is classic, so it is not replicated as the virtual host's others are. ` +
        'Drain and delete it, so that it can be declared anew.',
    );
  }

  private share(key: string, declare: () => Promise<void>): Promise<void> {
    let declared = this.underway.get(key);
    if (!declared) this.underway.set(key, (declared = declare().finally(() => this.underway.delete(key))));
    return declared;
  }
}
