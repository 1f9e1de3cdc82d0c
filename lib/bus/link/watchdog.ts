import type { Connection } from '../../transport/connection.js';

const MISSED_BEATS = 4;
const MIN_BEAT = 500;

/**
 * Calls `onSilence` when a ping goes unanswered for two thirds of a lease, and returns the function that stops it.
 * It counts beats, not time, so a blocked event loop is not taken for a silent broker.
 */
export function watch(connection: Connection, lease: number, onSilence: (cause: Error) => void): () => void {
  const beat = Math.max(MIN_BEAT, lease / 6);
  let unansweredFor: number | undefined;
  const timer = setInterval(() => {
    if (unansweredFor === undefined) {
      unansweredFor = 0;
      connection.ping().then(() => (unansweredFor = undefined), onSilence);
    } else if (++unansweredFor >= MISSED_BEATS) {
      onSilence(new Error(`no answer for ${Math.round(beat * MISSED_BEATS)} ms`));
    }
  }, beat).unref();
  return () => clearInterval(timer);
}
