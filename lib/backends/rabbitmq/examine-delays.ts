import { randomUUID } from 'node:crypto';
import type { Channel } from 'amqplib';
import { within } from '../../util/waiting.js';
import type { ChannelPool } from './channel-pool.js';
import { ConfirmedChannel } from './confirmed-channel.js';
import { holdHeaders, levelName, matchOf, topLevel } from './delays.js';
import { dueQueueOptions } from './due-queues.js';
import { DUE_EXCHANGE } from './names.js';
import { PROBE_LIFETIME } from './queue-types.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

/** A delay that passes every level up to 256 ms. */
const DELAY = 510;
const TIMEOUT = 8_000;
const CHECK_POLICIES = 'Run rabbitmqctl list_policies, and keep length limits and TTLs off the protobunny- queues.';

/** Sends a message through the short delay queues, and a due queue and a destination of its own. */
export async function sendTestDelay(sockets: Sockets, pool: ChannelPool, topology: Topology): Promise<void> {
  await topology.delayLevels.declareUpTo(topLevel(DELAY));
  await pool.run(async (channel) => {
    const { dueQueue, destination } = await declareEnd(channel);
    let onArrival!: () => void;
    const arrived = new Promise<void>((resolve) => (onArrival = resolve));
    await channel.consume(destination, () => onArrival(), { noAck: true });
    const sentAt = performance.now();
    try {
      const roundTrip = send(sockets, dueQueue).then(() => arrived);
      if (!(await within(TIMEOUT, roundTrip))) {
        throw new Error(
          `A message with a delay of ${DELAY} ms did not arrive within ${TIMEOUT} ms. That can last for three minutes ` +
            `after the broker has started. ${CHECK_POLICIES}`,
        );
      }
      if (performance.now() - sentAt < DELAY) throw new Error(`A delayed message arrived early. ${CHECK_POLICIES}`);
    } finally {
      for (const queue of [dueQueue, destination]) await channel.deleteQueue(queue);
    }
  });
}

async function declareEnd(channel: Channel): Promise<{ dueQueue: string; destination: string }> {
  const dueQueue = `protobunny-probe.${randomUUID()}`;
  const { queue: destination } = await channel.assertQueue('', { exclusive: true, durable: false });
  await channel.bindQueue(destination, DUE_EXCHANGE, destination);
  await channel.assertQueue(dueQueue, { ...dueQueueOptions(destination), expires: PROBE_LIFETIME });
  await channel.bindQueue(dueQueue, levelName(0), '', matchOf(dueQueue));
  return { dueQueue, destination };
}

function send(sockets: Sockets, dueQueue: string): Promise<unknown> {
  return new ConfirmedChannel(sockets).publish({
    exchange: levelName(topLevel(DELAY)),
    key: dueQueue,
    body: Buffer.from('A test of protobunny doctor.'),
    properties: { headers: holdHeaders(DELAY, dueQueue) },
  });
}
