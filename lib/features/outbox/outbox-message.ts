// How a publication is kept in the outbox: as its packet, with one more header for its routing.
import type { Packet } from '../../transport/connection.js';
import type { OutboxMessage } from '../../transport/outbox.js';
import { Header, withHeaders } from '../../bus/envelope.js';
import { BROADCAST, type Publication } from '../../bus/publish/outgoing.js';

export function packetToStore({ routing, packet }: Publication): Packet {
  return withHeaders(packet, { [Header.outbox]: routing.kind === 'task' ? `task ${routing.delay}` : 'broadcast' });
}

/** A delay counts from the publish, so the time in the outbox is taken off. */
export function publicationOf({ topic, packet, age }: OutboxMessage): Publication {
  const [kind, delay] = (packet.headers?.[Header.outbox] ?? '').split(' ');
  const sent = withHeaders(packet, { [Header.outbox]: undefined });
  return {
    topic,
    routing: kind === 'task' ? { kind, delay: Math.max(Math.ceil(Number(delay) - Math.max(age, 0)), 0) } : BROADCAST,
    packet: Object.keys(sent.headers!).length > 0 ? sent : { ...sent, headers: undefined },
  };
}
