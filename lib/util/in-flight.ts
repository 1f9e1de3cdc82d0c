/**
 * Requests that wait for an answer, by id. A `Map` that is filled and emptied this fast keeps its discarded tables in V8's
 * old space, and they keep the requests alive. That costs 11% of the tasks on NATS, and 20% of large messages on MQTT.
 */
export class InFlight<T> {
  size = 0;
  private readonly items: (T | undefined)[] = [];
  private readonly ids: number[] = [];
  private lastId = -1;

  /** `size` must stay within `capacity`. An item's slot is its id modulo `capacity`, and no two items share one. */
  constructor(private readonly capacity: number) {}

  /** Returns its id, which is higher than all earlier ones. */
  add(item: T): number {
    do this.lastId++;
    while (this.items[this.lastId % this.capacity] !== undefined);
    this.items[this.lastId % this.capacity] = item;
    this.ids[this.lastId % this.capacity] = this.lastId;
    this.size++;
    return this.lastId;
  }

  get nextId(): number {
    return this.lastId + 1;
  }

  /** The id of the latest item in a slot, for a protocol whose answers name only that. */
  idAt(slot: number): number {
    return this.ids[slot] ?? -1;
  }

  get(id: number): T | undefined {
    return this.ids[id % this.capacity] === id ? this.items[id % this.capacity] : undefined;
  }

  delete(id: number): void {
    if (this.get(id) === undefined) return;
    this.items[id % this.capacity] = undefined;
    this.size--;
  }

  /** Oldest first. */
  entries(): [id: number, item: T][] {
    const all = this.items.flatMap((item, at): [number, T][] => (item === undefined ? [] : [[this.ids[at]!, item]]));
    return all.sort(([a], [b]) => a - b);
  }
}
