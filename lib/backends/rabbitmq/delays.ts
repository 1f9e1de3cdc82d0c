// A queue expires only its head, so mixed delays cannot share one. Here level n is a queue that holds every
// packet for 2^n ms, and a delay is the sum of the levels that its headers name. Each level's exchange either
// puts the packet in its queue or hands it down, and the routing key, which names the destination, is never touched.
import type { Channel } from 'amqplib';
import { BrokerFault } from '../../transport/broker-fault.js';
import { DUE_EXCHANGE } from './names.js';

export const HOLD_HEADER = 'protobunny-hold-';

const LEVELS = 35;

// Whatever `queueType` says: a classic queue hands packets on unconfirmed, and loses them when the broker crashes.
export const HANDS_ON_SAFELY = {
  'x-queue-type': 'quorum',
  'x-dead-letter-strategy': 'at-least-once',
  'x-overflow': 'reject-publish',
};

export function topLevel(delay: number): number {
  const level = Math.ceil(delay).toString(2).length - 1;
  if (level < LEVELS && Number.isFinite(delay)) return level;
  throw new BrokerFault(`A delay of ${delay} ms is too long for RabbitMQ. Keep it within 397 days.`);
}

/** The name of both the exchange and the queue of a level. */
export function levelName(level: number): string {
  return `protobunny-delay.${2 ** level}`;
}

/** The headers that hold a packet for a whole number of milliseconds. */
export function holdHeaders(delay: number): Record<string, boolean> {
  const headers: Record<string, boolean> = {};
  for (let span = 1; span <= delay; span *= 2) {
    if (Math.floor(delay / span) % 2 === 1) headers[HOLD_HEADER + span] = true;
  }
  return headers;
}

export async function declareDelayLevel(channel: Channel, level: number): Promise<void> {
  const name = levelName(level);
  const below = level === 0 ? DUE_EXCHANGE : levelName(level - 1);
  await channel.assertExchange(name, 'headers', { alternateExchange: below });
  await channel.assertQueue(name, {
    // The broker rounds arrival times down to the millisecond, which could make a packet early.
    messageTtl: 2 ** level + 1,
    deadLetterExchange: below,
    arguments: HANDS_ON_SAFELY,
  });
  await channel.bindQueue(name, name, '', { 'x-match': 'all', [HOLD_HEADER + 2 ** level]: true });
}
