import type { Log } from '../../transport/connection.js';
import type { RunContext } from './run-context.js';
import type { Subscription } from './subscriber.js';

const LONG_RUN = 5 * 60_000;
const CHECK_INTERVAL = 10_000;

/** Logs, once, each run that seems stuck. One timer looks at them all, as one for each run would slow every message. */
export class LongRuns {
  private readonly reported = new WeakSet<RunContext>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly subscriptions: () => readonly Subscription[],
    private readonly log: Log,
  ) {}

  start(): void {
    this.timer ??= setInterval(() => this.check(), CHECK_INTERVAL).unref();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private check(): void {
    const threshold = performance.now() - LONG_RUN;
    for (const { binding, jobs } of this.subscriptions()) {
      if (binding.timeout !== undefined) continue;
      for (const job of jobs.toArray()) {
        const { runningSince = Infinity, context } = job;
        if (runningSince > threshold || !context || this.reported.has(context)) continue;
        this.reported.add(context);
        this.log.warn(
          `${binding.name} has been running for over 5 minutes on ${job.topic} (message ${job.messageId}), and holds a slot. ` +
            'If it can hang, give it a timeout, or set handlerTimeout.',
        );
      }
    }
  }
}
