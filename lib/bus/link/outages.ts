/**
 * How long after an outage a loss is still put down to it. Connections can break just after it, and workers' clocks
 * differ.
 */
const AFTERMATH = 2_000;

/** What this process has seen of the broker's outages. A task that comes back because of one is not to blame. */
export class Outages {
  private hasConnected = false;
  private hasWaitedAtStart = false;
  private serverId: string | undefined;
  /** When the latest ended, by `Date.now`. `Infinity` while it lasts. */
  private endedAt: number | undefined;

  /**
   * Whether an outage may be why the broker took a task back.
   * @param lastLossAt When it last lost a worker, if ever. An earlier outage has had its effect.
   */
  mayExplainLoss(lastLossAt: number | undefined): boolean {
    // Each new worker may wait at its start, as for a sidecar. If that excused every loss, a killer would go on for ever.
    if (lastLossAt === undefined) return this.hasWaitedAtStart || this.endedAt !== undefined;
    return this.endedAt !== undefined && lastLossAt < this.endedAt + AFTERMATH;
  }

  /**
   * A reconnect tries the same node first, so any failure is an outage. At startup it is one only once all nodes have
   * failed.
   */
  dialFailed(hasTriedEveryNode: boolean): void {
    if (this.hasConnected) this.begin();
    else this.hasWaitedAtStart ||= hasTriedEveryNode;
  }

  connected(serverId: string | undefined): void {
    if (this.hasConnected && this.serverId !== serverId) this.begin();
    this.end();
    this.hasConnected = true;
    this.serverId = serverId;
  }

  begin(): void {
    this.endedAt = Infinity;
  }

  end(): void {
    if (this.endedAt === Infinity) this.endedAt = Date.now();
  }
}
