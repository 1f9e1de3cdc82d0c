const TRUST_FOR = 5_000;

/** A server's clock, kept as its distance from a local one, so that few readings cost a round trip. */
export class Clock {
  private reading: { readonly at: number; readonly offset: Promise<number> } | undefined;

  constructor(
    private readonly localNow: () => number,
    private readonly measureOffset: () => Promise<number>,
  ) {}

  /** How far the server's clock is ahead of the local one. */
  offset(): Promise<number> {
    if (!this.reading || this.localNow() - this.reading.at > TRUST_FOR) {
      const offset = this.measureOffset();
      offset.catch(() => (this.reading = undefined));
      this.reading = { at: this.localNow(), offset };
    }
    return this.reading.offset;
  }

  async now(): Promise<number> {
    return (await this.offset()) + this.localNow();
  }
}
