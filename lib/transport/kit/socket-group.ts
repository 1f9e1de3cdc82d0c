export function connectionClosed(): Error {
  return new Error('the connection is closed');
}

/** The sockets and timers of one connection. When one socket is lost, all of them end. */
export class SocketGroup {
  /** Why the sockets can no longer be used. */
  failure: Error | undefined;
  onLost: ((cause: Error) => void) | undefined;
  private state: 'open' | 'closing' | 'ended' = 'open';
  private readonly cleanups: (() => void)[] = [];

  get isOpen(): boolean {
    return this.state === 'open';
  }

  checkOpen(): void {
    if (!this.isOpen) throw this.failure ?? connectionClosed();
  }

  /** From now on `checkOpen` throws and no loss is reported. Work that is under way may finish. */
  startClosing(): void {
    this.onLost = undefined;
    if (this.isOpen) this.state = 'closing';
  }

  /** Ends the sockets and tells the bus. Background work that fails calls it too, as a new connection starts from a known state. */
  readonly lose = (cause: Error): void => {
    if (this.failure) return;
    const failure = this.explainLoss(cause);
    this.end(failure);
    this.onLost?.(failure);
  };

  /** Ends the sockets without telling the bus. */
  end(cause = connectionClosed()): void {
    if (this.failure) return;
    this.state = 'ended';
    this.failure = cause;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
  }

  onEnd(cleanup: () => void): void {
    if (this.failure) cleanup();
    else this.cleanups.push(cleanup);
  }

  /** Runs `task` until the sockets end, each time `delay` ms after the last run. A task that fails loses the connection. */
  repeat(delay: number, task: () => Promise<unknown>): void {
    const run = async (): Promise<void> => {
      await task();
      if (!this.failure) timer.refresh();
    };
    const timer = setTimeout(() => void run().catch(this.lose), delay).unref();
    this.onEnd(() => clearTimeout(timer));
  }

  protected explainLoss(cause: Error): Error {
    return cause;
  }
}
