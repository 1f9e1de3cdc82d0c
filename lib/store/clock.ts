/** How long a reading is used, in milliseconds. */
const TRUST_FOR = 5_000;
/** A clock that lags makes things late, and one that leads makes them early, so a reading may lead by this at most. */
const MAX_LEAD = 25;

/** How far the server's clock is ahead of the local one. The server read it between the question and the answer. */
export interface OffsetRange {
  readonly least: number;
  readonly most: number;
}

/** A server's clock, kept as its distance from a local one, so that few readings cost a round trip. */
export class Clock {
  private latest: { readonly at: number; readonly offset: number } | undefined;
  private reading: Promise<number> | undefined;

  constructor(
    private readonly localNow: () => number,
    private readonly measure: () => Promise<OffsetRange>,
  ) {}

  /** How far the server's clock is ahead of the local one. */
  async offset(): Promise<number> {
    if (this.latest && this.localNow() - this.latest.at <= TRUST_FOR) return this.latest.offset;
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  async now(): Promise<number> {
    return (await this.offset()) + this.localNow();
  }

  private async read(): Promise<number> {
    const { least, most } = await this.measure();
    const [doubt, known] = [(most - least) / 2, this.latest?.offset ?? -Infinity];
    // A late answer says little, so the offset stays as it was unless the answer rules that out.
    const offset = doubt > MAX_LEAD && least <= known && known <= most ? known : least + Math.min(doubt, MAX_LEAD);
    this.latest = { at: this.localNow(), offset };
    return offset;
  }
}
