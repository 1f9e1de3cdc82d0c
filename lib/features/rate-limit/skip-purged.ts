import { withHeaders } from '../../bus/common/envelope.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { CANCELLED, SKIPPED, type Outcome } from '../../bus/worker/outcome.js';
import type { Process, Step } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import type { Log, Queue } from '../../transport/connection.js';
import { runIsolated } from '../../util/async-scope.js';
import { RateHeader } from './headers.js';
import type { RateBacklog } from './rate-backlog.js';
import { storeWaiter } from './wait-for-start.js';

/** Drops a task that was purged while it waited for a rate limit, which its handler may no longer have. */
export function skipPurged(name: string, workload: Workload, backlogOf: (queue: Queue) => RateBacklog, log: Log): Step {
  const waitForStore = storeWaiter(name, log);

  async function check(incoming: Incoming, isWanted: () => boolean): Promise<Outcome | undefined> {
    const ticket = incoming.packet.headers![RateHeader.ticket]!;
    while (isWanted()) {
      const isPurged = await backlogOf(incoming.queue!).leave(ticket).catch(waitForStore);
      if (isPurged === undefined) continue;
      incoming.packet = withHeaders(incoming.packet, { [RateHeader.ticket]: undefined });
      return isPurged ? SKIPPED : undefined;
    }
    return CANCELLED;
  }

  return (next) => {
    const start: Process = (incoming, done) => runIsolated(next, incoming, done);
    return (incoming, done) => {
      if (incoming.packet.headers?.[RateHeader.ticket] === undefined) next(incoming, done);
      else workload.passOnAfter(check, start, incoming, done);
    };
  };
}
