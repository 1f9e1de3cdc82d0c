/** An item that can stand in one list at a time. */
export class ListNode<T extends ListNode<T>> {
  list: LinkedList<T> | undefined;
  previous: T | undefined;
  next: T | undefined;
}

/**
 * An ordered set for short-lived items, linked through the items themselves. A `Set` under the same churn keeps
 * its discarded tables chained in old space, which carries every item there too and makes collection slow.
 */
export class LinkedList<T extends ListNode<T>> {
  size = 0;
  first: T | undefined;
  private last: T | undefined;

  add(item: T): void {
    item.list = this;
    item.previous = this.last;
    if (this.last) this.last.next = item;
    else this.first = item;
    this.last = item;
    this.size++;
  }

  delete(item: T): boolean {
    if (item.list !== this) return false;
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    item.list = item.previous = item.next = undefined;
    this.size--;
    return true;
  }

  toArray(): T[] {
    const items: T[] = [];
    for (let item = this.first; item; item = item.next) items.push(item);
    return items;
  }
}
