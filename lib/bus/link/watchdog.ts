import type { Connection } from '../../transport/connection.js';
import type { Outages } from './outages.js';

const BEATS_PER_LEASE = 6;
const MIN_BEAT = 100;
/** Half a lease. A broker that is silent for longer may take tasks back, even if the connection survives. */
const BEATS_TO_OUTAGE = 3;
const BEATS_TO_GIVE_UP = 4;
const MIN_SILENCE = 2_000;

/**
 * Calls `onSilence` when a ping goes unanswered for two thirds of a lease, and returns the function that stops it.
 * It counts beats, not time, so a blocked event loop is not taken for a silent broker.
 */
export function watch(
  connection: Connection,
  lease: number,
  outages: Outages,
  onSilence: (cause: Error) => void,
): () => void {
  const beat = Math.max(MIN_BEAT, lease / BEATS_PER_LEASE);
  const maxBeats = Math.max(BEATS_TO_GIVE_UP, Math.ceil(MIN_SILENCE / beat));
  let unansweredFor: number | undefined;

  function answered(): void {
    unansweredFor = undefined;
    outages.end();
  }

  const timer = setInterval(() => {
    if (unansweredFor === undefined) {
      unansweredFor = 0;
      return void connection.ping().then(answered, onSilence);
    }
    if (++unansweredFor === BEATS_TO_OUTAGE) outages.begin();
    if (unansweredFor >= maxBeats) onSilence(new Error(`no answer for ${Math.round(beat * maxBeats)} ms`));
  }, beat).unref();
  return () => clearInterval(timer);
}
