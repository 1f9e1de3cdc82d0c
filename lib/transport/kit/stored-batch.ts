import type { Packet, StoredBatch } from '../connection.js';

/** The most packets in a batch, where a batch is moved in one atomic step. */
export const ATOMIC_BATCH = 1_000;
/** The most where a batch is first stored and then removed. A crash in between duplicates up to this many. */
export const COPIED_BATCH = 100;

/** A packet with its new headers, and where the old one lies. */
export type Move<Place> = readonly [place: Place, packet: Packet];

/** How a backend takes packets out of a dead lane. Each resolves to how many this call took. */
export interface Taker<Place> {
  remove(places: Place[]): Promise<number>;
  replay(moves: Move<Place>[]): Promise<number>;
}

export function batchOf<Place>(places: ReadonlyMap<Packet, Place>, taker: Taker<Place>, left?: number): StoredBatch {
  return {
    packets: [...places.keys()],
    left,
    remove: (picked) => taker.remove(picked.map((packet) => places.get(packet)!)),
    replay: (picked, headersOf) =>
      taker.replay(picked.map((packet) => [places.get(packet)!, { ...packet, headers: headersOf(packet) }])),
  };
}

/** For a broker with no atomic move, under a lock. If the broker refuses some copies, the others are still moved. */
export function copyingTaker<Place>(
  store: (packet: Packet, place: Place) => Promise<void>,
  remove: Taker<Place>['remove'],
): Taker<Place> {
  return {
    remove,
    async replay(moves) {
      const outcomes = await Promise.allSettled(moves.map(([place, packet]) => store(packet, place)));
      const stored = moves.filter((_, index) => outcomes[index]!.status === 'fulfilled');
      const count = stored.length > 0 ? await remove(stored.map(([place]) => place)) : 0;
      const refused = outcomes.find((outcome) => outcome.status === 'rejected');
      if (refused) throw refused.reason;
      return count;
    },
  };
}

/** Empties a lane batch by batch, and resolves to how many packets this call removed. */
export async function removeAll(batches: AsyncIterable<StoredBatch>): Promise<number> {
  let count = 0;
  for await (const batch of batches) count += await batch.remove(batch.packets);
  return count;
}
