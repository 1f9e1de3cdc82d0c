/**
 * Serves the readers of a broker that must be asked for messages. All that changed in one turn of the event loop are
 * served in one round, so their acks and their next reads share a trip to the broker.
 */
export class PullLoop<Reader> {
  private readonly due = new Set<Reader>();
  private nextTurn: NodeJS.Immediate | undefined;
  private round: Promise<void> | undefined;

  constructor(
    /** Runs one round. If it returns a promise, the next round waits for that. */
    private readonly serve: (readers: Reader[]) => Promise<void> | void,
    private readonly onFailure: (error: Error) => void,
  ) {}

  schedule(reader: Reader): void {
    this.due.add(reader);
    if (!this.round) this.scheduleRound();
  }

  /** Starts the next round at once, unless one is under way. */
  flush(): void {
    clearImmediate(this.nextTurn);
    this.nextTurn = undefined;
    if (this.round || this.due.size === 0) return;
    const readers = [...this.due];
    this.due.clear();
    const round = this.serve(readers);
    if (round) this.round = round.catch(this.onFailure).then(() => this.endRound());
  }

  async roundEnded(): Promise<void> {
    await this.round;
  }

  /** Resolves once no reader is due. Stop their consumers first, or that may never be. */
  async drain(): Promise<void> {
    while (this.round || this.due.size > 0) {
      this.flush();
      await this.round;
    }
  }

  private endRound(): void {
    this.round = undefined;
    if (this.due.size > 0) this.scheduleRound();
  }

  private scheduleRound(): void {
    this.nextTurn ??= setImmediate(() => this.flush());
  }
}
