// A queue expires only its head, so mixed delays cannot share one. Here level n is a queue that holds every
// packet for 2^n ms, and a delay is the sum of the levels that its headers name. Each level's exchange either
// puts the packet in its queue or hands it down.
//
// Both the routing key and a header name the destination's due queue. A policy can replace the key, so level 0's exchange
// routes by the header, and no packet enters level 0's queue. A packet that matches no binding there goes on by its key.
import type { Message } from 'amqplib';
import { BrokerFault } from '../../transport/broker-fault.js';
import { DUE_EXCHANGE } from './names.js';

export const HOLD_HEADER = 'protobunny-hold-';
const DUE_QUEUE_HEADER = `${HOLD_HEADER}for`;
const DUE_TIME_HEADER = `${HOLD_HEADER}until`;

/** A pattern for the names of the headers that the broker writes. */
export const BROKER_HEADERS = 'x-death$|x-(?:first|last)-death-|x-(?:delivery|acquired)-count$';
const BROKER_HEADER = new RegExp(`^(?:${BROKER_HEADERS})`);

const LEVELS = 35;

// Whatever `queueType` says: a classic queue hands packets on unconfirmed, and loses them when the broker crashes.
export const HANDS_ON_SAFELY = {
  'x-queue-type': 'quorum',
  'x-dead-letter-strategy': 'at-least-once',
  'x-overflow': 'reject-publish',
};

export function topLevel(delay: number): number {
  const level = roundUp(delay).toString(2).length - 1;
  if (level < LEVELS && Number.isFinite(delay)) return level;
  throw new BrokerFault(`A delay of ${delay} ms is too long for RabbitMQ. Keep it within 397 days.`);
}

/** The name of both the exchange and the queue of a level. */
export function levelName(level: number): string {
  return `protobunny-delay.${2 ** level}`;
}

/** The exchange that a level hands its packets down to. */
export function exchangeBelow(level: number): string {
  return level === 0 ? DUE_EXCHANGE : levelName(level - 1);
}

/** The headers that hold a packet for `delay` ms, and then lead it to a due queue. */
export function holdHeaders(delay: number, dueQueue: string): Record<string, unknown> {
  const headers: Record<string, unknown> = { ...matchOf(dueQueue), [DUE_TIME_HEADER]: String(Date.now() + delay) };
  for (let span = 2; span <= roundUp(delay); span *= 2) {
    if (Math.floor(roundUp(delay) / span) % 2 === 1) headers[HOLD_HEADER + span] = true;
  }
  return headers;
}

/** The arguments of a due queue's binding to level 0. */
export function matchOf(dueQueue: string): Record<string, string> {
  return { [DUE_QUEUE_HEADER]: dueQueue };
}

/** By how much a message is early. At most by its whole delay, however far this host's clock is behind its sender's. */
export function earlyBy({ properties: { headers } }: Message): number {
  const dueTime: unknown = headers?.[DUE_TIME_HEADER];
  if (dueTime === undefined) return 0;
  const left = Number(dueTime) - Date.now();
  if (!(left > 0)) return 0;
  let delay = 0;
  for (let level = 0; level < LEVELS; level++) if (headers![HOLD_HEADER + 2 ** level]) delay += 2 ** level;
  return Math.min(left, delay);
}

/** When a message should leave the queue that holds it for `span`. Release 0.2 sends no due time, so that may be unknown. */
export function leavesAt({ properties: { headers = {} } }: Message, span: number): number | undefined {
  let below = 0;
  for (let lower = 1; lower < span; lower *= 2) if (headers[HOLD_HEADER + lower]) below += lower;
  // It may have come late from the queue above, which notes that in whole seconds.
  const cameAt = ((headers['x-death']?.[0]?.time.value ?? NaN) + 1) * 1_000;
  const times = [Number(headers[DUE_TIME_HEADER]) - below, cameAt + span].filter(Number.isFinite);
  return times.length > 0 ? Math.max(...times) : undefined;
}

/** A message's headers for a new wait of `delay` ms, if it tells its due time. */
export function holdAgain(message: Message, delay: number): Record<string, unknown> | undefined {
  const headers = withoutDeaths(message);
  if (headers[DUE_TIME_HEADER] === undefined) return undefined;
  const others = Object.entries(headers).filter(([name]) => !name.startsWith(HOLD_HEADER));
  return { ...Object.fromEntries(others), ...holdHeaders(delay, String(headers[DUE_QUEUE_HEADER])) };
}

/** Drops the broker's headers. With them, it would see a loop when a message enters a queue that it has expired from. */
export function withoutDeaths({ properties: { headers = {} } }: Message): Record<string, unknown> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !BROKER_HEADER.test(name)));
}

/** To an even number, which needs no level 0. */
function roundUp(delay: number): number {
  return Math.ceil(delay / 2) * 2;
}
