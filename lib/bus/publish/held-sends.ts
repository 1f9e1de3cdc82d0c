import { onAbort } from '../../util/on-abort.js';
import { Underway } from '../../util/underway.js';
import { BrokerError } from '../../errors.js';
import type { Outgoing, Send, SendStep } from './outgoing.js';

/** Watches the publishes that a middleware holds back. The link times, aborts and flushes only what has reached it. */
export class HeldSends {
  readonly underway = new Underway();

  constructor(private readonly publishTimeout: number) {}

  readonly step: SendStep = (next) => (outgoing) => this.underway.add(this.send(outgoing, next));

  private send(outgoing: Outgoing, next: Send): Promise<void> {
    const { timeout = this.publishTimeout, signal } = outgoing.callOptions ?? {};
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      let isHandedOver = false;
      let lateness: Error | undefined;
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
      void sent.then(() => {
        clearTimeout(timer);
        stopListening?.();
      });
    });
  }
}
