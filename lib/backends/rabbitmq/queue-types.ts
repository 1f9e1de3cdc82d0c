import type { ChannelModel } from 'amqplib';

// From 4.0 a quorum queue drops a message at its 20th redelivery, and browsing counts as one. Only from 4.0
// does -1 lift the limit.
export const QUORUM = { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 };
export const CLASSIC = { 'x-queue-type': 'classic' };

/** A quorum queue requeues a consumer's messages in the order of an Erlang map, which is sorted only up to this size. */
export const QUORUM_KEEPS_ORDER_OF = 32;

/** When a queue that was declared only as a test expires, should it be left behind. */
export const PROBE_LIFETIME = 60_000;

export function isAtLeast({ connection }: ChannelModel, version: string): boolean {
  return connection.serverProperties.version.localeCompare(version, 'en', { numeric: true }) >= 0;
}
