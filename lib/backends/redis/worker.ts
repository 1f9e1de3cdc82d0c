/** What all the consumers of one connection are to Redis. */
export interface Worker {
  /** Its name in every consumer group. */
  readonly name: string;
  /** In milliseconds. */
  readonly lease: number;
}
