// A delayed packet cannot be taken out of the delay queues, and its routing key names its destination's due queue. So
// deleting a queue retires that name for good: what is still on its way there is dropped, and a successor of the queue
// gets a due queue of the next generation. Two exchanges that route nothing tell the state of a generation: one of the
// due queue's name while it is in use, and a tombstone once it is retired.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Options } from 'amqplib';
import type { ChannelPool } from './channel-pool.js';
import { HANDS_ON_SAFELY, levelName, matchOf } from './delays.js';
import { DISCARD_QUEUE, DUE_EXCHANGE, dueQueueOf, tombstoneOf } from './names.js';
import type { TtlQueues } from './ttl-queues.js';

/** A delay queue that loses its target in the middle of handing a packet on keeps that packet, and after 32 it stops. */
const HANDOVER_DELAY = 200;

/**
 * A delay queue stops once 32 of its packets are refused, and all apps share the delay queues. So the last step, which
 * a full or absent destination can refuse, is taken by a queue of the destination's own.
 */
export class DueQueues {
  private readonly generations = new Map<string, number>();
  /** By due queue. A burst of publishes shares one call, as each binding is a write to the broker's disk. */
  private readonly levelBindings = new Map<string, Promise<unknown>>();

  constructor(
    private readonly pool: ChannelPool,
    private readonly ttlQueues: TtlQueues,
  ) {}

  /** Each destination that this connection has delayed a packet for, with its due queue. */
  get inUse(): [destination: string, name: string][] {
    return [...this.generations].map(([destination, generation]) => [destination, dueQueueOf(destination, generation)]);
  }

  /** Any destination, with the name of its current due queue. That queue may not exist. */
  async find(destination: string): Promise<[destination: string, name: string]> {
    let generation = this.generations.get(destination) ?? 0;
    while (await this.pool.hasExchange(tombstoneOf(destination, generation))) generation++;
    return [destination, dueQueueOf(destination, generation)];
  }

  /** Call it once the due queue and the levels are declared. Resolves to the due queue's name. */
  async bindToLevels(destination: string): Promise<string> {
    const name = dueQueueOf(destination, this.generations.get(destination)!);
    const binding = this.levelBindings.get(name) ?? this.pool.bindIfThere(name, levelName(0), '', matchOf(name));
    this.levelBindings.set(name, binding);
    try {
      await binding;
      return name;
    } catch (error) {
      this.levelBindings.delete(name);
      throw error;
    }
  }

  knows(destination: string): boolean {
    return this.generations.has(destination);
  }

  /** Always asks the broker, as the destination may have been deleted meanwhile. */
  async declare(destination: string): Promise<void> {
    let generation = this.generations.get(destination) ?? 0;
    while (!(await this.open(destination, generation))) generation++;
    this.generations.set(destination, generation);
  }

  /** Drops the packets that are delayed for this queue. Safe to repeat after a failure. */
  async retire(destination: string): Promise<void> {
    for (let generation = 0; ; generation++) {
      const wasRetired = await this.pool.hasExchange(tombstoneOf(destination, generation));
      const isThere = await this.pool.findQueue(dueQueueOf(destination, generation));
      if (isThere) await this.remove(destination, generation);
      // A later generation belongs to publishes that came after this call.
      if (!wasRetired) return;
    }
  }

  /** Resolves to false for a generation that is retired. */
  private async open(destination: string, generation: number): Promise<boolean> {
    const [name, tombstone] = [dueQueueOf(destination, generation), tombstoneOf(destination, generation)];
    if (await this.pool.hasExchange(name)) return true;
    if (await this.pool.hasExchange(tombstone)) return false;
    this.levelBindings.delete(name);
    await this.ttlQueues.declare(name, async (channel) => {
      await channel.assertQueue(name, dueQueueOptions(destination));
      await channel.bindQueue(name, DUE_EXCHANGE, name);
      // The broker deletes it with the queue.
      await channel.assertExchange(name, 'fanout', { internal: true, autoDelete: true });
      await channel.bindQueue(name, name, '');
    });
    if (!(await this.pool.hasExchange(tombstone))) return true;
    // It was retired meanwhile, and we may have brought it back.
    await this.remove(destination, generation);
    return false;
  }

  private async remove(destination: string, generation: number): Promise<void> {
    const name = dueQueueOf(destination, generation);
    await this.ttlQueues.declare(DISCARD_QUEUE, declareDiscardQueue);
    // Publishers move on first, so that they lose nothing if this breaks off.
    await this.pool.run(async (channel) => {
      await channel.assertExchange(tombstoneOf(destination, generation), 'fanout', { internal: true });
      await channel.deleteExchange(name);
      await channel.bindQueue(DISCARD_QUEUE, DUE_EXCHANGE, name);
      await channel.unbindQueue(name, DUE_EXCHANGE, name);
    });
    await this.pool.find((channel) => channel.unbindQueue(name, levelName(0), '', matchOf(name)));
    await sleep(HANDOVER_DELAY);
    await this.pool.run((channel) => channel.deleteQueue(name));
  }
}

/** A due queue passes each packet on to its destination at once. */
export function dueQueueOptions(destination: string): Options.AssertQueue {
  return {
    messageTtl: 0,
    deadLetterExchange: DUE_EXCHANGE,
    deadLetterRoutingKey: destination,
    arguments: HANDS_ON_SAFELY,
  };
}

/** A delay queue keeps a packet that has no route. So packets are dropped by routing them to this queue, where they expire. */
function declareDiscardQueue(channel: Channel): Promise<unknown> {
  return channel.assertQueue(DISCARD_QUEUE, { messageTtl: 0, arguments: { 'x-queue-type': 'quorum' } });
}
