interface Prefetching {
  readonly prefetch: number;
  /** How many deliveries take a place in the prefetch. */
  held: number;
}

const isBelowPrefetch = ({ held, prefetch }: Prefetching): boolean => held < prefetch;

/** Gives a queue's consumers their turns. */
export class RoundRobin {
  private turn = 0;

  /** The next one that has room. */
  nextOf<Consumer extends Prefetching>(
    consumers: readonly Consumer[],
    hasRoom: (consumer: Consumer) => boolean = isBelowPrefetch,
  ): Consumer | undefined {
    for (let tried = 0; tried < consumers.length; tried++) {
      const consumer = consumers[this.turn % consumers.length]!;
      this.turn = (this.turn + 1) % consumers.length;
      if (hasRoom(consumer)) return consumer;
    }
    return undefined;
  }
}
