import { AsyncLocalStorage } from 'node:async_hooks';
import type { Binding, Handler } from '../bus/worker/binding.js';
import type { Attachment } from '../bus/worker/hooks.js';
import type { Step } from '../bus/worker/step.js';
import { isError } from '../bus/worker/steps/call-handler.js';
import type { Feature } from '../bus/feature.js';
import type { InboxClaim } from '../features/outbox/transactions.js';
import type { Timers } from '../util/timers.js';

/** What a handler has published in transactions. It is `undefined` once the handler has ended. */
interface Call {
  held: (() => Promise<void>)[] | undefined;
}

/** A transaction with no database shows neither commit nor rollback, so the end of its handler stands for them. */
export class FakeTransactions implements Feature {
  private readonly claims = new Map<string, { run: object; expiresAt: number }>();
  private readonly failedRuns = new WeakSet<object>();
  private readonly calls = new AsyncLocalStorage<Call>();

  constructor(private readonly timers: Timers) {}

  /** Outside a handler, it sends at once. */
  async publish(send: () => Promise<void>): Promise<void> {
    const held = this.calls.getStore()?.held;
    if (held) held.push(send);
    else await send();
  }

  claim({ queue, messageId, window, run }: InboxClaim): boolean {
    const key = `${queue} ${messageId}`;
    const earlier = this.claims.get(key);
    if (earlier && earlier.expiresAt > this.timers.now && !this.failedRuns.has(earlier.run)) return false;
    this.claims.set(key, { run, expiresAt: this.timers.now + window });
    return true;
  }

  bind({ handler }: Binding): Partial<Binding> {
    return { handler: this.aroundHandler(handler) };
  }

  attach(): Attachment {
    return { onAttempt: this.noteFailedRuns };
  }

  private aroundHandler(handler: Handler): Handler {
    return async (payload, context) => {
      const held: Call['held'] = [];
      const call: Call = { held };
      let value: unknown;
      try {
        value = await this.calls.run(call, handler, payload, context);
      } finally {
        call.held = undefined;
      }
      if (!isError(value)) await Promise.all(held.map((send) => send()));
      return value;
    };
  }

  private readonly noteFailedRuns: Step = (next) => (incoming, done) => {
    const { context } = incoming.run!;
    next(incoming, (outcome) => {
      if (outcome.kind !== 'done') this.failedRuns.add(context!);
      done(outcome);
    });
  };
}
