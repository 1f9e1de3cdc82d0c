/**
 * Things that wait for an answer, by a number that is free again soon. A `Map` under the same churn keeps its discarded
 * tables chained in old space, which carries every item there too and makes collection slow.
 */
export class InFlight<T> {
  size = 0;
  private readonly items: (T | undefined)[] = [];
  private readonly ids: number[] = [];
  private lastId = -1;

  /** `size` must stay within `capacity`. No two ids in flight have the same remainder by it. */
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
