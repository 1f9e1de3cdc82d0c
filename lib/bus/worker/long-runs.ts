import type { Log } from '../../transport/connection.js';
import type { Run } from './run.js';
import type { Subscriber } from './subscriber.js';

const LONG_RUN = 5 * 60_000;
const CHECK_INTERVAL = 10_000;

/** Logs, once, each run that seems stuck. One timer looks at them all, as one for each run would slow every message. */
export class LongRuns {
  private readonly reported = new WeakSet<Run>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly subscribers: () => readonly Subscriber[],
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
    for (const { binding, workload } of this.subscribers()) {
      if (binding.timeout !== undefined) continue;
      for (const { run, topic, messageId } of workload.all) {
        if (!run?.hasSlot || run.startedAt > threshold || !run.context || this.reported.has(run)) continue;
        this.reported.add(run);
        this.log.warn(
          `${binding.name} has been running for over 5 minutes on ${topic} (message ${messageId}), and holds a slot. ` +
            'If it can hang, give it a timeout, or set handlerTimeout.',
        );
      }
    }
  }
}
