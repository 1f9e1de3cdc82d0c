import { assertWhole, messageFor, QUEUES } from '../messages.js';

/** The old release publishes while its only worker is down, and today's build takes that worker's place. */
export async function backlogs({ start, prefix }) {
  const [old, today] = [start('old'), start('new')];
  // Only MQTT reads it. There, a backlog lives in the session of a worker with a stable id.
  const sameWorker = { mqtt: { clientId: prefix } };
  await old.open(sameWorker);
  for (const queue of QUEUES) await old.call('work', queue, {});
  await old.call('close');

  const sent = QUEUES.flatMap((queue) => ['first', 'second'].map((label) => messageFor(queue, label)));
  await old.open();
  await old.call('log');
  for (const message of sent) await old.call('publish', message);
  await old.until(() => old.logged.length >= sent.length, 'the logger to see every message');
  await old.call('close');

  await today.open(sameWorker);
  for (const queue of QUEUES) await today.call('work', queue, { failures: 1, retry: { attempts: 2, delay: 10 } });
  for (const message of sent) {
    const [first, second] = await today.runsOf(message, 2);
    // A broadcast may travel without an id, and get one in each queue. That one must then last through a retry.
    const logged = old.logged.find(({ correlationId }) => correlationId === message.correlationId);
    const { id } = message.queue === 'tasks' ? logged : first;
    assertWhole(first, message, { id, attempt: 1 });
    assertWhole(second, message, { id, attempt: 2 });
  }
}
