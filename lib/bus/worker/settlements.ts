/** The settlements of one bus that wait for the broker. A crash now would repeat their messages. */
export class Settlements {
  private readonly underway = new Set<Promise<void>>();

  add(settlement: Promise<void>): void {
    this.underway.add(settlement);
    void settlement.then(() => this.underway.delete(settlement));
  }

  /** Resolves once those that are under way now have ended. */
  async ended(): Promise<void> {
    await Promise.all(this.underway);
  }
}
