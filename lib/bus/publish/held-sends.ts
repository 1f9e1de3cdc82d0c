import { onAbort } from '../../util/on-abort.js';
import { BrokerError } from '../../errors.js';
import type { Outgoing, Send, SendStep } from './outgoing.js';

/** Watches the publishes that a middleware holds back. The link times, aborts and flushes only what has reached it. */
export class HeldSends {
  private readonly held = new Set<Promise<unknown>>();

  constructor(private readonly publishTimeout: number) {}

  get busy(): boolean {
    return this.held.size > 0;
  }

  readonly step: SendStep = (next) => (outgoing) => {
    const sent = this.send(outgoing, next);
    const ended: Promise<unknown> = sent.catch(() => undefined).then(() => this.held.delete(ended));
    this.held.add(ended);
    return sent;
  };

  async flush(): Promise<void> {
    await Promise.all(this.held);
  }

  private send(outgoing: Outgoing, next: Send): Promise<void> {
    const { timeout = this.publishTimeout, signal } = outgoing.callOptions ?? {};
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let [isHandedOver, lateness]: [boolean, Error?] = [false];
      const onHandover = (): void => {
        if (lateness) throw lateness;
        isHandedOver = true;
        outgoing.onHandover?.();
      };
      const sent = next({ ...outgoing, onHandover }).then(resolve, reject);
      if (isHandedOver) return;
      const timer = setTimeout(() => {
        const culprit = isHandedOver ? 'the broker did not answer' : 'a middleware did not call next()';
        reject((lateness = new BrokerError(`${outgoing.topic}: ${culprit} within ${timeout} ms.`)));
      }, timeout).unref();
      const stopListening = signal && onAbort(signal, () => reject(signal.reason as Error));
      void sent.then(() => (clearTimeout(timer), stopListening?.()));
    });
  }
}
