import type { Connection } from '../transport/connection.js';

/** The state that replicas share. All of flow control is built on these three operations, above the transports. */
export interface Store {
  /** The server's clock, in milliseconds since 1970. */
  now(): Promise<number>;

  /** `undefined` for a key that was never set, was removed or has expired. A key is any text. */
  read(key: string): Promise<string | undefined>;

  /**
   * In one atomic step: if the key has the `expected` value, gives it the next one, or removes it. Resolves to the value
   * that the key has afterwards, so a caller whose values are unique can tell that it won, also when it asks again.
   */
  swap(key: string, expected: string | undefined, next: StoreEntry | undefined): Promise<string | undefined>;
}

export interface StoreEntry {
  /** Not empty. */
  readonly value: string;
  /** Whole milliseconds, on the server's clock. Soon after that the entry takes no room. Without one it stays. */
  readonly lifetime?: number | undefined;
}

/** The connection of a transport that has `isStore`. */
export interface StoreConnection extends Connection {
  readonly store: Store;
}
