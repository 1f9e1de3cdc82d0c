import assert from 'node:assert/strict';
import { assertWhole, messageFor, QUEUES } from '../messages.js';

/** Long enough to outlast the change of replicas. If it does not, the messages wait in their queues and still pass. */
const DELAY = 4_000;
/** Brokers round a due time, and keep it by their own timers. */
const ROUNDING = 100;

/** The old release leaves a delayed task, and a waiting retry in each queue. Today's build runs them when due. */
export async function delaysAndRetries({ start }) {
  const [old, today] = [start('old'), start('new')];
  await Promise.all([old.open(), today.open()]);

  const retried = QUEUES.map((queue) => messageFor(queue, 'retried'));
  const retry = { attempts: 2, delay: DELAY };
  for (const queue of QUEUES) await old.call('work', queue, { failures: 1, once: true, retry });
  for (const message of retried) await old.call('publish', message);
  const failures = await Promise.all(retried.map(async (message) => (await old.runsOf(message))[0]));

  const [delayed, sentAt] = [messageFor('tasks', 'delayed'), Date.now()];
  await old.call('publish', { ...delayed, delay: DELAY });
  await old.call('close');

  for (const queue of QUEUES) await today.call('work', queue, {});
  async function assertRunsWhenDue(message, since, expected) {
    const [run] = await today.runsOf(message);
    assertWhole(run, message, expected);
    assert.ok(run.at - since >= DELAY - ROUNDING, `"${message.body.name}" ran after ${run.at - since} of ${DELAY} ms`);
  }
  await assertRunsWhenDue(delayed, sentAt, { attempt: 1 });
  for (const [index, { at, id }] of failures.entries()) await assertRunsWhenDue(retried[index], at, { id, attempt: 2 });
}
