// All that we need of the driver beyond its documentation. driver-check.ts tries it before each connection.
import type { Socket } from 'node:net';
import type { IClientOptions, IPublishPacket, MqttClient } from 'mqtt';

/** Our publishes use the packet ids up to this one. The driver ignores the acks of ids that it did not hand out. */
export const MAX_PUBLISH_ID = 0x7fff;

/** Keeps the ids of the driver's subscribe and unsubscribe packets apart from ours. */
export function driverPacketIds(): NonNullable<IClientOptions['messageIdProvider']> {
  let last = MAX_PUBLISH_ID;
  return {
    allocate: () => (last = last === 0xffff ? MAX_PUBLISH_ID + 1 : last + 1),
    getLastAllocated: () => last,
    register: () => true,
    deallocate: () => undefined,
    clear: () => undefined,
  };
}

/** The driver writes each packet whole and at once, so ours can go between them. */
export function socketOf(client: MqttClient): Socket {
  return client.stream as Socket;
}

/**
 * Keeps the driver from acknowledging messages. It reads nothing more until `readOn` is called. This works because an
 * error given to the driver's callback makes it skip the ack and carry on.
 */
export function takeMessages(client: MqttClient, take: (message: IPublishPacket, readOn: () => void) => void): void {
  const skipAck = new Error('Acknowledged later');
  client.handleMessage = (message, done) => take(message, () => done(skipAck));
}

/** Keeps the driver from pinging, and from giving up on an answer that waits behind messages we do not read yet. */
export function postponeKeepalive(client: MqttClient): void {
  client.reschedulePing(true);
}
