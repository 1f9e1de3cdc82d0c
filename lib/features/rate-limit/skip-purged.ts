import { withHeaders } from '../../bus/common/envelope.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { SKIPPED, type Outcome } from '../../bus/worker/outcome.js';
import type { Step } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import type { Queue } from '../../transport/connection.js';
import { RateHeader } from './headers.js';
import type { RateBacklog } from './rate-backlog.js';

/** Drops a task that was purged while it waited for a rate limit, which its handler may no longer have. */
export function skipPurged(workload: Workload, backlogOf: (queue: Queue) => RateBacklog): Step {
  async function check(incoming: Incoming): Promise<Outcome | undefined> {
    const isPurged = await backlogOf(incoming.queue!).leave(incoming.packet.headers![RateHeader.ticket]!);
    incoming.packet = withHeaders(incoming.packet, { [RateHeader.ticket]: undefined });
    return isPurged ? SKIPPED : undefined;
  }

  return (next) => (incoming, done) => {
    if (incoming.packet.headers?.[RateHeader.ticket] === undefined) next(incoming, done);
    else workload.passOnAfter(check, next, incoming, done);
  };
}
