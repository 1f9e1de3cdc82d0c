import { setTimeout as sleep } from 'node:timers/promises';
import type { ChannelModel, Replies } from 'amqplib';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Queue } from '../../transport/connection.js';
import type { Absences } from './absences.js';
import { declareOrAdopt, type DeclaredQueue, type QueueArguments } from './adoption.js';
import type { ChannelPool } from './channel-pool.js';
import { isForbidden, REPLACE_QUEUE } from './faults.js';
import type { Binding, Guards } from './guards.js';
import { DEAD_LETTER_EXCHANGE, DUE_EXCHANGE, LIMIT_EXCHANGE, nameOf, TOPIC_EXCHANGE } from './names.js';
import type { NewQueues } from './new-queues.js';
import { CLASSIC, isAtLeast, QUORUM } from './queue-types.js';

// For some 50 ms after a quorum queue is deleted, RabbitMQ 3 tries to move its consumers to a successor. One that it
// moves is never cancelled and gets nothing, so a queue that is gone must stay so for a little longer.
const REDECLARE_DELAY = 200;

/** Declares the queues of tasks, groups and lanes. One that exists is adopted, and made as safe as bindings can make it. */
export class WorkQueues {
  /** Those that this connection has declared or deleted. */
  private readonly seen = new Set<string>();
  private readonly classic = new Set<string>();
  private readonly warned = new Set<string>();

  constructor(
    private readonly model: ChannelModel,
    private readonly pool: ChannelPool,
    private readonly newQueues: NewQueues,
    private readonly guards: Guards,
    private readonly absences: Absences,
    private readonly settings: ConnectionSettings,
  ) {}

  /** As of its last declaration. */
  mayBeQuorum(queue: Queue): boolean {
    return !this.classic.has(nameOf(queue));
  }

  /** `undefined` if there is no such queue. */
  check(queue: Queue): Promise<Replies.AssertQueue | undefined> {
    return this.absences.check(nameOf(queue), this.isSharedWithPython(queue));
  }

  async declare(queue: Queue): Promise<void> {
    const name = nameOf(queue);
    const exists = (): Promise<unknown> => this.pool.findQueue(name);
    if (this.seen.has(name) && !isAtLeast(this.model, '4') && !(await exists())) await sleep(REDECLARE_DELAY);
    this.classic.delete(name);
    try {
      await this.declareAndBind(queue, name);
    } catch (error) {
      // A user who may only publish goes on with a queue that is there.
      if (!isForbidden(error) || !(await exists())) throw error;
    }
    this.seen.add(name);
  }

  /** Like `declare`, in one round trip where the queue is known and still there. */
  async declareForDelays(queue: Queue): Promise<void> {
    const name = nameOf(queue);
    if (!this.seen.has(name) || !(await this.pool.bindIfThere(name, DUE_EXCHANGE, name))) await this.declare(queue);
  }

  async delete(queue: Queue): Promise<void> {
    const name = nameOf(queue);
    this.seen.add(name);
    await this.pool.find((channel) => channel.deleteQueue(name));
  }

  private async declareAndBind(queue: Queue, name: string): Promise<void> {
    const asked = { 'x-dead-letter-exchange': DEAD_LETTER_EXCHANGE, ...this.typeFor(queue) };
    const declared = await declareOrAdopt(this.pool, name, asked);
    await this.absences.end(name);
    const isClassic = declared.args['x-queue-type'] === 'classic';
    if (isClassic) this.classic.add(name);
    else if (declared.isUnused) await this.newQueues.noteAndSave();
    const bindings: Binding[] = [[DUE_EXCHANGE, name]];
    if (!queue.lane) bindings.push([TOPIC_EXCHANGE, queue.topic]);
    await this.pool.run(async (channel) => {
      for (const [exchange, key] of bindings) await channel.bindQueue(name, exchange, key);
    });
    if (isClassic) await this.guards.declare(name, bindings);
    else if (this.hasDeliveryLimit(declared.args)) await this.keepPastLimit(queue, declared.args);
    if (declared.differs && !queue.lane) this.warnOf(queue, declared);
  }

  /** Python names no type for a task queue, so the virtual host's default has to apply to both of us. */
  private typeFor(queue: Queue): QueueArguments {
    if (this.isSharedWithPython(queue)) return {};
    return this.settings.rabbitmq.queueType === 'classic' ? CLASSIC : QUORUM;
  }

  private isSharedWithPython({ group, lane }: Queue): boolean {
    const { pythonPackage, rabbitmq } = this.settings;
    return pythonPackage !== undefined && rabbitmq.queueType !== 'quorum' && group === undefined && !lane;
  }

  /** Before 4.0 there is no limit by default, and a declaration does not show one. */
  private hasDeliveryLimit({ 'x-delivery-limit': limit }: QueueArguments): boolean {
    return isAtLeast(this.model, '4') && limit !== QUORUM['x-delivery-limit'] && limit !== -1;
  }

  /** The limit cannot be lifted from here. What the broker gives up on becomes one of the queue's own dead letters. */
  private async keepPastLimit(queue: Queue, args: QueueArguments): Promise<void> {
    const name = nameOf(queue);
    if (args['x-dead-letter-exchange'] !== DEAD_LETTER_EXCHANGE || queue.lane === 'dead') {
      throw new BrokerFault(
        `The queue ${name} has a delivery limit, past which RabbitMQ would drop its messages. ${REPLACE_QUEUE}`,
      );
    }
    const dead: Queue = { ...queue, lane: 'dead' };
    await this.declare(dead);
    const match = { 'x-match': 'all-with-x', 'x-last-death-queue': name, 'x-last-death-reason': 'delivery_limit' };
    await this.pool.run(async (channel) => {
      await channel.assertExchange(LIMIT_EXCHANGE, 'headers');
      await channel.bindExchange(LIMIT_EXCHANGE, DEAD_LETTER_EXCHANGE, '');
      await channel.bindQueue(nameOf(dead), LIMIT_EXCHANGE, '', match);
    });
  }

  private warnOf(queue: Queue, { args }: DeclaredQueue): void {
    const name = nameOf(queue);
    let drawback: string;
    if (this.isSharedWithPython(queue)) drawback = "is not as Python declares it, so Python's workers cannot open it";
    else if (args['x-queue-type'] === 'classic') drawback = 'is classic, so it is away whenever its one node is';
    else if (this.hasDeliveryLimit(args)) drawback = 'has a delivery limit, past which a task becomes a dead letter';
    else return;
    if (this.warned.has(name)) return;
    this.warned.add(name);
    this.settings.log.warn(`The queue ${name} ${drawback}. ${REPLACE_QUEUE}`);
  }
}
