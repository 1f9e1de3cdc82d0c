import type { Channel, ChannelModel } from 'amqplib';
import { newId } from '../../util/new-id.js';
import type { ChannelPool } from './channel-pool.js';
import { isTypeClash } from './faults.js';

// From 4.0 a quorum queue drops a message at its 20th redelivery, and browsing counts as one. Only from 4.0
// does -1 lift the limit.
export const QUORUM = { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 };
export const CLASSIC = { 'x-queue-type': 'classic' };

/** A quorum queue takes a dead consumer's messages back in the order of an Erlang map, which is sorted up to this size. */
export const QUORUM_KEEPS_ORDER_OF = 32;

export const PROBE_LIFETIME = 60_000;

export function isAtLeast({ connection }: ChannelModel, version: string): boolean {
  return connection.serverProperties.version.localeCompare(version, 'en', { numeric: true }) >= 0;
}

/** AMQP cannot ask for a virtual host's default queue type. So this declares a queue of that type, and then as classic. */
export async function defaultsToQuorum(model: ChannelModel, pool: ChannelPool): Promise<boolean> {
  if (!isAtLeast(model, '3.11')) return false;
  const name = `protobunny-probe.${newId()}`;
  const declare = (type: object) => (channel: Channel) =>
    channel.assertQueue(name, { expires: PROBE_LIFETIME, arguments: type });
  try {
    await pool.run(declare({}));
    await pool.run(declare(CLASSIC)).finally(() => pool.run((channel) => channel.deleteQueue(name)));
    return false;
  } catch (error) {
    // Any other refusal will also meet the real declaration, which reports it.
    return isTypeClash(error);
  }
}
