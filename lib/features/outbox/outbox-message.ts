// How a publication is kept in the outbox: as its packet, with one more header for its routing.
import type { Packet } from '../../transport/connection.js';
import type { OutboxMessage } from '../../transport/outbox.js';
import { withHeaders } from '../../bus/common/envelope.js';
import { BROADCAST, type Publication } from '../../bus/publish/outgoing.js';

const ROUTING = 'pb-outbox';

export function packetToStore({ routing, packet }: Publication): Packet {
  return withHeaders(packet, { [ROUTING]: routing.kind === 'task' ? `task ${routing.delay}` : 'broadcast' });
}

/** A delay counts from the publish, so the time in the outbox is taken off. */
export function publicationOf({ topic, packet, age }: OutboxMessage): Publication {
  const [kind, delay] = (packet.headers?.[ROUTING] ?? '').split(' ');
  const sent = withHeaders(packet, { [ROUTING]: undefined });
  return {
    topic,
    routing: kind === 'task' ? { kind, delay: Math.max(Math.ceil(Number(delay) - Math.max(age, 0)), 0) } : BROADCAST,
    packet: Object.keys(sent.headers!).length > 0 ? sent : { ...sent, headers: undefined },
  };
}
