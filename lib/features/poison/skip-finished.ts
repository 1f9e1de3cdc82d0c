import { createHash } from 'node:crypto';
import { Header } from '../../bus/envelope.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Job } from '../../bus/worker/incoming.js';
import type { Step } from '../../bus/worker/outcome.js';
import type { RepeatableWrite } from '../../bus/worker/repeatable-write.js';
import type { Services } from '../../bus/worker/services.js';

const MAX_REMEMBERED = 10_000;
const REMEMBER_FOR = 600_000;

interface Success {
  readonly at: number;
  /** Of the body, as a sender may give two messages one id. */
  readonly digest: string;
  /** Retries up to this attempt are copies that were stuck on their way to the broker. */
  readonly strayAttempts: number;
  /** Its result, if the broker had not taken that. The ack of a repeat waits for it too. */
  readonly unsent: RepeatableWrite | undefined;
}

/**
 * Remembers the tasks that succeeded here while the broker was already handing them out again, and acks those when
 * they come back. Otherwise a handler that blocks the event loop would do so over and over.
 */
export function skipFinished(name: string, { link: { loop }, settings }: Services): Step {
  /** Oldest first. */
  const successes = new Map<string, Success>();
  const warn = throttledWarning(settings.log);

  function forgetOld(): void {
    for (const [key, { at }] of successes) {
      if (successes.size <= MAX_REMEMBERED && performance.now() - at < REMEMBER_FOR) return;
      successes.delete(key);
    }
  }

  function hasFinished(job: Job): boolean {
    forgetOld();
    const success = successes.get(keyOf(job));
    if (!success) return false;
    if (isRepeat(job, success)) return success.digest === digestOf(job);
    // It was published anew, so from now on its repeats are not those of the one that succeeded.
    successes.delete(keyOf(job));
    return false;
  }

  return (next) => (job, done) => {
    if (successes.size > 0 && hasFinished(job)) {
      warn(() => `${name} skips a repeat of message ${job.messageId} on ${job.topic}, which has succeeded here.`);
      return done({ kind: 'done', value: undefined, unsent: successes.get(keyOf(job))!.unsent });
    }
    next(job, (outcome) => {
      if (outcome.kind === 'done' && job.context && (job.lost || job.hasStrayCopy || loop.justStalled)) {
        const strayAttempts = job.hasStrayCopy ? job.attempt : 0;
        successes.set(keyOf(job), {
          at: performance.now(),
          digest: digestOf(job),
          strayAttempts,
          unsent: outcome.unsent,
        });
      }
      done(outcome);
    });
  };
}

function isRepeat({ redelivered, attempt, packet: { headers } }: Job, { strayAttempts }: Success): boolean {
  const hasLostWorker = (headers?.[Header.lostAt] ?? headers?.[Header.losses]) !== undefined;
  return redelivered || hasLostWorker || (headers?.[Header.attempt] !== undefined && attempt <= strayAttempts);
}

function keyOf({ topic, messageId }: Job): string {
  return `${topic}\n${messageId}`;
}

function digestOf({ packet }: Job): string {
  return createHash('sha256').update(packet.body).digest('base64');
}
