import { onAbort } from '../../util/on-abort.js';
import { ConnectionError, RequestTimeoutError } from '../../errors.js';

interface Pending<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

interface Wait {
  readonly topic: string;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  /** Called once, however the wait ends. */
  readonly onEnd?: (() => void) | undefined;
}

/** Callers that wait for an answer, by id. However a wait ends, nothing of it is left behind. */
export class PendingRequests<T, Extra> {
  private readonly waiting = new Map<string, Pending<T> & { readonly topic: string; readonly extra: Extra }>();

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
          stopListening?.();
          onEnd?.();
          settle(outcome);
        };
      const fail = ending<unknown>(reject);
      const timer = setTimeout(() => {
        const fix = 'Check that a handler is running, or raise the timeout.';
        fail(new RequestTimeoutError(`No answer to the request on ${topic} within ${timeout} ms. ${fix}`));
      }, timeout);
      const stopListening = signal && onAbort(signal, () => fail(signal.reason));
      this.waiting.set(id, { topic, extra, resolve: ending(resolve), reject: fail });
    });
  }

  close(): void {
    for (const pending of this.waiting.values()) {
      pending.reject(new ConnectionError(`The connection closed before the request on ${pending.topic} was answered.`));
    }
  }
}
