import { runIsolated } from '../../util/async-scope.js';
import { Header, withHeaders } from '../../bus/envelope.js';
import type { Job } from '../../bus/worker/incoming.js';
import { GIVE_BACK, SKIPPED, type Outcome, type Process, type Step } from '../../bus/worker/outcome.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';
import { storeWaiter } from './wait-for-start.js';

/** Drops a task that was purged while it waited for a rate limit, which its handler may no longer have. */
export function skipPurged(name: string, windDown: WindDown, { backlogs, settings }: Services): Step {
  const waitForStore = storeWaiter(name, settings.log);

  async function check(job: Job): Promise<Outcome | undefined> {
    const backlog = backlogs.of(job.queue!)!;
    const ticket = job.packet.headers![Header.ticket]!;
    while (windDown.has(job) && !job.lost) {
      const isPurged = await backlog.leave(ticket).catch(waitForStore);
      if (isPurged === undefined) continue;
      job.packet = withHeaders(job.packet, { [Header.ticket]: undefined });
      return isPurged ? SKIPPED : undefined;
    }
    return GIVE_BACK;
  }

  return (next) => {
    const start: Process = (job, done) => runIsolated(next, job, done);
    return (job, done) => {
      if (job.packet.headers?.[Header.ticket] === undefined) next(job, done);
      else windDown.passOnAfter(check, start, job, done);
    };
  };
}
