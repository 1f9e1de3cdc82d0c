import { readSafely } from '../../../util/error-text.js';
import { RequeueMessage, UnrecoverableError } from '../../../errors.js';
import { MAX_DELAY } from '../../../config/limits.js';
import type { Settings } from '../../../config/resolve-settings.js';
import { show } from '../../../util/text.js';
import { throttledWarning } from '../../../util/throttled-warning.js';
import type { Packet } from '../../../transport/connection.js';
import { Header, userHeaders, withHeaders } from '../../common/envelope.js';
import type { Binding } from '../binding.js';
import type { Incoming } from '../incoming.js';
import type { Deferred, Retry } from '../outcome.js';
import { retryDelay } from '../retry-policy.js';
import type { Step } from '../step.js';
import type { Workload } from '../workload.js';

/** Makes a retry of a failure, while attempts are left. `RequeueMessage` defers it. */
export function retry({ name, retry: policy }: Binding, workload: Workload, { requeueDelay, log }: Settings): Step {
  const warn = throttledWarning(log);

  /** The delay often comes from another service's header, and a bad one must not fail the task. */
  function delayOf({ delay = requeueDelay }: RequeueMessage): number {
    if (typeof delay === 'number' && !Number.isNaN(delay)) return Math.min(Math.max(delay, 0), MAX_DELAY);
    warn(() => `${name} gave RequeueMessage the delay ${show(delay)}, so requeueDelay is used. Give it milliseconds.`);
    return requeueDelay;
  }

  function retryOf(incoming: Incoming, error: unknown): Retry | Deferred | undefined {
    const { attempt } = incoming;
    // A broadcast can only wait in this process.
    if (!incoming.shared && !workload.hasRoomForDelay) return undefined;
    if (is(error, RequeueMessage))
      return { kind: 'deferred', packet: copyFor(incoming, attempt), delay: delayOf(error) };
    if (attempt >= policy.attempts || is(error, UnrecoverableError)) return undefined;
    return { kind: 'retry', error, packet: copyFor(incoming, attempt + 1), delay: retryDelay(policy, attempt) };
  }

  return (next) => (incoming, done) =>
    next(incoming, (outcome) =>
      done(outcome.kind === 'dead' ? (retryOf(incoming, outcome.error) ?? outcome) : outcome),
    );
}

/**
 * The copy for the next run. It drops the caller's deadline and the headers of features, such as the count of lost
 * workers, since a worker has run the message and survived.
 */
function copyFor({ packet }: Incoming, attempt: number): Packet {
  const kept = { [Header.attempt]: attempt, [Header.replyTo]: packet.headers?.[Header.replyTo] };
  return withHeaders({ ...packet, headers: userHeaders(packet) }, kept);
}

function is<T>(error: unknown, type: new () => T): error is T {
  return readSafely(() => error instanceof type, false);
}
