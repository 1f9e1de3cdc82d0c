// How a job's packet is kept in its record. Stored jobs outlive releases, so none of this may change.
import { keyToStore } from '../../bus/common/job-keys.js';
import type { JobRouting, Publication } from '../../bus/publish/outgoing.js';
import type { NewJob, StoredJob } from '../../store/jobs.js';
import type { Packet } from '../../transport/connection.js';
import { PlainPacket } from '../../transport/packet.js';

export const JobHeader = {
  /** Tells the call that stored a job with the user's id from the other calls with that id. */
  start: 'pb-start',
  /** It was stored where the logger could not be told, so its first worker does that. */
  unlogged: 'pb-unlogged',
  /** Set while it is a suspect. */
  lane: 'pb-lane',
} as const;

export function metadataOf({ headers, correlationId }: Packet): string {
  return headers || correlationId ? JSON.stringify({ headers, correlationId }) : '';
}

export function packetOf({ id, metadata, body }: Pick<StoredJob, 'id' | 'metadata' | 'body'>): Packet {
  if (metadata === '') return new PlainPacket(body, undefined, id, undefined);
  const { headers, correlationId } = JSON.parse(metadata) as Partial<Packet>;
  return new PlainPacket(body, headers, id, correlationId);
}

export function newJobOf({ topic, routing, packet }: Publication): NewJob {
  const { key, rank, delay, isNamed, unique, debounce } = routing as JobRouting;
  return {
    queue: topic,
    id: packet.messageId!,
    key: keyToStore(key),
    rank,
    delay,
    metadata: metadataOf(packet),
    body: packet.body,
    isNamed,
    unique,
    debounce,
  };
}
