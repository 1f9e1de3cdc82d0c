import { createHash } from 'node:crypto';
import { Header } from '../../envelope.js';
import type { Link } from '../../link/link.js';
import type { Job } from '../job.js';
import { SKIPPED, type Step } from '../outcome.js';

const MAX_REMEMBERED = 10_000;
const REMEMBER_FOR = 600_000;

/**
 * Remembers the tasks that succeeded here while the broker was already handing them out again, and acks those when
 * they come back. Otherwise a handler that blocks the event loop would do so over and over.
 */
export function skipFinished({ loop }: Link): Step {
  /** When each succeeded, oldest first. */
  const finished = new Map<string, number>();

  function forgetOld(): void {
    for (const [key, at] of finished) {
      if (finished.size <= MAX_REMEMBERED && performance.now() - at < REMEMBER_FOR) return;
      finished.delete(key);
    }
  }

  function hasFinished(job: Job): boolean {
    if (finished.size === 0 || !isRepeat(job)) return false;
    forgetOld();
    return finished.has(keyOf(job));
  }

  return (next) => (job, done) => {
    if (hasFinished(job)) return done(SKIPPED);
    next(job, (outcome) => {
      if (outcome.kind === 'done' && job.context && (job.lost || job.hasStrayCopy || loop.justStalled)) {
        finished.set(keyOf(job), performance.now());
        forgetOld();
      }
      done(outcome);
    });
  };
}

function isRepeat({ redelivered, packet: { headers } }: Job): boolean {
  return (
    redelivered || (headers?.[Header.lostAt] ?? headers?.[Header.losses] ?? headers?.[Header.attempt]) !== undefined
  );
}

/** The body is part of it, as a sender may give two messages one id. */
function keyOf({ topic, messageId, packet }: Job): string {
  return createHash('sha256').update(`${topic}\n${messageId}\n`).update(packet.body).digest('base64');
}
