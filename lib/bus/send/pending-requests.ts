import { ConnectionError, RequestTimeoutError } from '../errors.js';

export interface Pending<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

export interface Wait {
  readonly topic: string;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  /** Called once, however the wait ends. */
  readonly onEnd?: (() => void) | undefined;
}

/** Callers that wait for an answer, by id. However a wait ends, nothing of it is left behind. */
export class PendingRequests<T, Extra> {
  private readonly waiting = new Map<string, Pending<T> & { readonly topic: string; readonly extra: Extra }>();
  // One listener a signal, however many requests share it: Node warns past ten.
  private readonly bySignal = new Map<AbortSignal, Set<string>>();

  get size(): number {
    return this.waiting.size;
  }

  get(id: string | undefined): (Pending<T> & { readonly extra: Extra }) | undefined {
    return id === undefined ? undefined : this.waiting.get(id);
  }

  wait(id: string, { topic, timeout, signal, onEnd }: Wait, extra: Extra): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const ending =
        <V>(settle: (outcome: V) => void) =>
        (outcome: V): void => {
          if (!this.waiting.delete(id)) return;
          clearTimeout(timer);
          if (signal) this.unwatch(signal, id);
          onEnd?.();
          settle(outcome);
        };
      const fail = ending<unknown>(reject);
      const timer = setTimeout(() => {
        const fix = 'Check that a handler is running, or raise the timeout.';
        fail(new RequestTimeoutError(`No answer to the request on ${topic} within ${timeout} ms. ${fix}`));
      }, timeout);
      if (signal) this.watch(signal, id);
      this.waiting.set(id, { topic, extra, resolve: ending(resolve), reject: fail });
    });
  }

  close(): void {
    for (const pending of this.waiting.values()) {
      pending.reject(new ConnectionError(`The connection closed before the request on ${pending.topic} was answered.`));
    }
  }

  private watch(signal: AbortSignal, id: string): void {
    const ids = this.bySignal.get(signal) ?? new Set();
    this.bySignal.set(signal, ids.add(id));
    signal.addEventListener('abort', this.onAbort);
  }

  private unwatch(signal: AbortSignal, id: string): void {
    const ids = this.bySignal.get(signal)!;
    ids.delete(id);
    if (ids.size > 0) return;
    this.bySignal.delete(signal);
    signal.removeEventListener('abort', this.onAbort);
  }

  private readonly onAbort = (event: Event): void => {
    const signal = event.target as AbortSignal;
    for (const id of this.bySignal.get(signal) ?? []) this.waiting.get(id)?.reject(signal.reason);
  };
}
