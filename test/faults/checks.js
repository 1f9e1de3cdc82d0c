/**
 * @typedef {object} Publish
 * @property {string} number
 * @property {string[]} queues Those that must get it.
 * @property {'confirmed' | 'refused' | 'none'} answer
 * @property {string} [error] The name and message of a refusal.
 * @property {boolean} [whileFull] Whether the answer came while the broker was full.
 * @property {boolean} [inLongOutage] Whether the broker was away for about as long as a publish waits.
 *
 * @typedef {object} Run One call of a handler.
 * @property {string} queue `task`, or the name of a group.
 * @property {string} number The message's number.
 * @property {string} id Its `ctx.messageId`.
 * @property {'done' | 'failed' | 'held'} outcome
 * @property {number} at When it ended, by the ledger's clock.
 *
 * @typedef {object} Evidence
 * @property {Publish[]} publishes
 * @property {Run[]} runs
 * @property {string[]} deadLetters
 * @property {string[]} [leftWhileFull] What the workers did not handle until there was room again.
 *
 * @typedef {object} Allowances What a scenario expects. Nothing is allowed by default.
 * @property {boolean} [losses]
 * @property {boolean} [duplicates]
 * @property {boolean} [timeouts] Publishes that outlast `publishTimeout`, where a stock failover takes as long.
 * @property {RegExp} [refusalWhileFull]
 */

const TIMED_OUT = /^BrokerError: .*\(publishTimeout\)/;

const nameOf = ({ queue, number }) => `${queue} ${number}`;
const finished = (runs) => runs.filter(({ outcome }) => outcome === 'done').map(nameOf);

export const answered = (publishes, kind) => publishes.filter(({ answer }) => answer === kind);

/** What a publish confirmed and no handler finished, once for each queue. */
export function unhandled({ publishes, runs }) {
  const done = new Set(finished(runs));
  return answered(publishes, 'confirmed')
    .flatMap(({ queues, number }) => queues.map((queue) => nameOf({ queue, number })))
    .filter((name) => !done.has(name));
}

/** Each time that a handler finished a message again. */
export function duplicates({ runs }) {
  const seen = new Set();
  return finished(runs).filter((name) => seen.has(name) || !seen.add(name));
}

/** The keys that come with more than one value. */
function ambiguous(runs, keyOf, valueOf) {
  const values = new Map();
  for (const run of runs) values.set(keyOf(run), (values.get(keyOf(run)) ?? new Set()).add(valueOf(run)));
  return [...values]
    .filter(([, set]) => set.size > 1)
    .map(([key, set]) => `${key}: ${[...set].slice(0, 3).join(', ')}`);
}

/**
 * @param {Evidence} evidence
 * @param {Allowances} [allowed]
 * @returns {Record<string, string[]>} The checks that failed, each with its culprits.
 */
export function failedChecks(evidence, allowed = {}) {
  const { publishes, runs, deadLetters, leftWhileFull = [] } = evidence;
  const idOf = ({ id }) => id;
  // All groups get the same broadcast, so they may share its id.
  const messageOf = ({ queue, number }) => `${queue === 'task' ? 'task' : 'broadcast'} ${number}`;
  const describe = ({ queues, number, error }) => `${queues.join('+')} ${number}${error ? `: ${error}` : ''}`;
  const isExpected = ({ whileFull, inLongOutage, error }) =>
    (whileFull && allowed.refusalWhileFull?.test(error)) ||
    ((inLongOutage || allowed.timeouts) && TIMED_OUT.test(error));
  const culprits = {
    lost: allowed.losses ? [] : unhandled(evidence),
    'ran twice': allowed.duplicates ? [] : duplicates(evidence),
    'one message, several ids': ambiguous(runs, nameOf, idOf),
    'one id, several messages': ambiguous(runs, idOf, messageOf),
    'dead letters': deadLetters,
    'refused unexpectedly': answered(publishes, 'refused')
      .filter((publish) => !isExpected(publish))
      .map(describe),
    'neither confirmed nor refused': answered(publishes, 'none').map(describe),
    'confirmed by a full broker': answered(publishes, 'confirmed')
      .filter(({ whileFull }) => whileFull)
      .map(describe),
    'not handled while the broker was full': leftWhileFull,
  };
  return Object.fromEntries(Object.entries(culprits).filter(([, found]) => found.length > 0));
}
