import { sharedRuns } from '../../util/shared-runs.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Queue } from '../../transport/connection.js';
import { Absences } from './absences.js';
import type { ChannelPool } from './channel-pool.js';
import { DelayLevels } from './delay-levels.js';
import { DueQueues } from './due-queues.js';
import { checkShortString } from './faults.js';
import { Guards } from './guards.js';
import { Locks } from './locks.js';
import {
  DEAD_LETTER_EXCHANGE,
  DUE_EXCHANGE,
  gateOf,
  heldMarkOf,
  nameOf,
  SYNC_QUEUE,
  TASK_EXCHANGE,
  TOPIC_EXCHANGE,
} from './names.js';
import { NewQueues } from './new-queues.js';
import { QUORUM } from './queue-types.js';
import type { Sockets } from './sockets.js';
import { TtlQueues } from './ttl-queues.js';
import { WorkQueues } from './work-queues.js';

const SYNC_COMMITS = 4;

/** Declares exchanges, queues and bindings. What Python's protobunny also declares must match it exactly. */
export class Topology {
  readonly absences: Absences;
  readonly locks: Locks;
  readonly newQueues: NewQueues;
  readonly guards: Guards;
  readonly workQueues: WorkQueues;
  readonly delayLevels: DelayLevels;
  readonly dueQueues: DueQueues;
  private readonly declarations = new Map<string, () => Promise<void>>();
  private readonly delayRoutes = new Map<string, () => Promise<void>>();

  constructor(
    sockets: Sockets,
    private readonly pool: ChannelPool,
    settings: ConnectionSettings,
  ) {
    this.absences = new Absences(pool);
    this.locks = new Locks(pool);
    this.newQueues = new NewQueues(sockets.consuming, pool);
    this.guards = new Guards(sockets, pool, this.newQueues);
    this.workQueues = new WorkQueues(sockets.consuming, pool, this.newQueues, this.guards, this.absences, settings);
    const ttlQueues = new TtlQueues(pool, this.locks, this.newQueues, this.absences);
    this.delayLevels = new DelayLevels(pool, ttlQueues, settings.log);
    this.dueQueues = new DueQueues(pool, ttlQueues);
  }

  async declareCommon(): Promise<void> {
    await this.pool.declare(
      async (channel) => {
        await channel.assertExchange(DEAD_LETTER_EXCHANGE, 'fanout');
        // A delayed packet whose queue someone else has removed goes to the common dead-letter queue.
        await channel.assertExchange(DUE_EXCHANGE, 'direct', { alternateExchange: DEAD_LETTER_EXCHANGE });
      },
      (channel) => channel.checkExchange(DUE_EXCHANGE),
    );
  }

  /** Always asks the broker, as the queue may have been deleted since the last time. */
  declareQueue(queue: Queue): Promise<void> {
    return share(this.declarations, queue, () => this.workQueues.declare(queue));
  }

  /**
   * On `amq.topic` a task counts as routed if only a logger gets it. So tasks enter by an exchange of their own,
   * and reach `amq.topic` through a second exchange, the gate, that the broker deletes together with the queue: with
   * no queue there is no route at all, and the task comes back to its publisher.
   */
  async declareTaskRoute(topic: string): Promise<void> {
    const gate = gateOf(topic);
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

  /** Declares the way from a level of the delay cascade down to a queue, and resolves to its due queue. */
  async declareDelayRoute(queue: Queue, level: number): Promise<string> {
    const declareEnd = async (): Promise<void> => {
      const declaring = this.workQueues.declareForDelays(queue);
      // Both are checked in one round trip, but no due queue is created for a destination that is refused.
      if (!this.dueQueues.knows(nameOf(queue))) await declaring;
      await Promise.all([declaring, this.dueQueues.declare(nameOf(queue))]);
    };
    await Promise.all([share(this.delayRoutes, queue, declareEnd), this.delayLevels.declareUpTo(level)]);
    await this.newQueues.save();
    return this.dueQueues.bindToLevels(nameOf(queue));
  }

  /** Its delayed packets go first, or one that came due would find no queue. */
  async deleteQueue(queue: Queue): Promise<void> {
    await this.dueQueues.retire(nameOf(queue));
    await this.workQueues.delete(queue);
    await this.pool.run((channel) => channel.deleteExchange(heldMarkOf(nameOf(queue))));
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
    if (!(await this.pool.findQueue(SYNC_QUEUE))) {
      await this.pool.run((channel) => channel.assertQueue(SYNC_QUEUE, { arguments: QUORUM }));
      await this.newQueues.noteAndSave();
    }
    await this.pool.run(async (channel) => {
      for (let commit = 0; commit < SYNC_COMMITS; commit++) await channel.purgeQueue(SYNC_QUEUE);
    });
  }
}

/** Callers share a run, but never one that began before their call, which may not have seen a deletion. */
function share(runs: Map<string, () => Promise<void>>, queue: Queue, work: () => Promise<void>): Promise<void> {
  const name = nameOf(queue);
  if (!runs.has(name)) runs.set(name, sharedRuns(work));
  return runs.get(name)!();
}
