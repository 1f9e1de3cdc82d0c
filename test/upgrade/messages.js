import assert from 'node:assert/strict';

/** A task queue, a group of broadcasts and a group of results, as replica-process.js names them. */
export const QUEUES = ['tasks', 'group', 'results'];

/** A message for a queue, with every part set. Text beyond ASCII is what transports escape, each in its own way. */
export function messageFor(queue, label) {
  const name = `${label} in ${queue}`;
  return {
    queue,
    body: { name, amount: '9007199254740993', details: { tags: ['größe', 1.5, null] } },
    ...(queue === 'results' && { result: { returnCode: 1, returnValue: { paid: false }, error: 'No funds' } }),
    headers: { tenant: 'acme', 'X-Note': ' naïve: "50%"\n' },
    correlationId: `correlation of ${name}`,
  };
}

/** Asserts that a run or a dead letter holds all that was sent, and the `expected` values too. */
export function assertWhole(seen, sent, expected = {}) {
  const wanted = { result: undefined, ...sent, ...expected };
  assert.deepEqual(Object.fromEntries(Object.keys(wanted).map((key) => [key, seen[key]])), wanted);
  assert.ok(seen.id, `"${sent.body.name}" has no id`);
}
