// No broker has a name that outlives a change of host or node, so the first app with an outbox or a store leaves an id on it.
import { randomBytes } from 'node:crypto';
import type { Connection, Queue } from '../../transport/connection.js';
import { deadLaneOf } from '../../transport/dead-lane.js';
import { hasStore } from '../../store/store.js';
import { addressOf } from '../../config/broker-url.js';
import type { Settings } from '../../config/resolve-settings.js';

const KEY = 'outbox:broker';
/** Where a broker that is no store keeps its id. Only the dead lane can be read without consuming it. */
const QUEUE: Queue = { topic: 'protobunny-outbox', lane: 'dead' };

function newBrokerId(): string {
  return `${Date.now()}-${randomBytes(4).toString('hex')}`;
}

/** In milliseconds. */
export function ageOfId(id: string): number {
  return Date.now() - parseInt(id, 10);
}

/** Oldest first. Replicas that start together may each leave one. `undefined` where the broker can keep none. */
export async function readBrokerIds(connection: Connection): Promise<string[] | undefined> {
  if (hasStore(connection)) return (await connection.store.get(KEY))?.split(' ').sort() ?? [];
  const lane = deadLaneOf(connection);
  if (!lane) return undefined;
  const ids: string[] = [];
  for await (const { packet } of lane.browse(QUEUE)) ids.push(Buffer.from(packet.body).toString());
  return ids.sort();
}

/** Like `readBrokerIds`, but it leaves one where there is none. A broker that comes back empty gets the `known` one. */
export async function ensureBrokerId(connection: Connection, known?: string): Promise<string[]> {
  const found = await readBrokerIds(connection);
  if (!found) return [];
  const id = known ?? found[0] ?? newBrokerId();
  if (found.includes(id)) return found;
  await addBrokerId(connection, id);
  return (await readBrokerIds(connection))!;
}

/** The addresses identify a broker that has no id: one that was never reached, or that has lost its data. */
export function addressesOf({ urls, redis, nats, driverOptions }: Settings): string[] {
  const places = [redis.sentinel, nats.domain, driverOptions.db as number | undefined];
  const place = places.map((each) => (each ? `#${encodeURIComponent(each)}` : '')).join('');
  return urls.map((url) => addressOf(url) + place).sort();
}

async function addBrokerId(connection: Connection, id: string): Promise<void> {
  if (!hasStore(connection)) return connection.enqueue(QUEUE, { body: Buffer.from(id), messageId: id });
  await connection.store.update(KEY, (ids = id) => ({ value: ids.includes(id) ? ids : `${ids} ${id}` }));
}
