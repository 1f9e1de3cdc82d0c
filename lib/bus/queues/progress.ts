import type { QueueProgressOptions } from './protobunny-queue.js';

/** How far one long call has come, and whether its caller wants it to go on. */
export class Progress {
  read = 0;
  count = 0;
  total: number | undefined;
  readonly signal: AbortSignal | undefined;
  /** What `onProgress` has thrown. */
  private thrown: { readonly error: unknown } | undefined;

  constructor(private readonly options: QueueProgressOptions) {
    this.signal = options.signal;
  }

  get isWatched(): boolean {
    return this.options.onProgress !== undefined;
  }

  report(): void {
    const { read, count, total } = this;
    try {
      this.options.onProgress?.({ read, count, total: total === undefined ? total : Math.max(total, read) });
    } catch (error) {
      this.thrown = { error };
      throw error;
    }
  }

  throwIfStopped(): void {
    this.signal?.throwIfAborted();
  }

  /**
   * The link turns every failure into a `BrokerError`. This rethrows what `onProgress` threw, or the reason of the
   * signal.
   */
  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    this.throwIfStopped();
    try {
      return await work();
    } catch (error) {
      if (this.thrown) throw this.thrown.error;
      if (this.isStop(error)) this.throwIfStopped();
      throw error;
    }
  }

  /** A broker's failure during the last batch must not pass for a clean stop. */
  private isStop(error: unknown): boolean {
    if (!this.signal?.aborted) return false;
    return error === this.signal.reason || (error instanceof Error && this.isStop(error.cause));
  }
}
