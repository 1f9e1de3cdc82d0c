import assert from 'node:assert/strict';
import { assertWhole, messageFor } from '../messages.js';
import { deadLetterIn } from './dead-letters.js';

/** One loss moves a task to the suspect lane, and the third makes it a dead letter. */
const OPTIONS = { maxRedeliveries: 2, lease: 5_000 };

/** Two old workers die on a task, which leaves it in the suspect lane. Today's build runs it, and counts on from there. */
export async function suspects({ start }) {
  const task = messageFor('tasks', 'suspect');
  const victims = [start('old'), start('old'), start('new')];
  const survivor = start('new');

  let id;
  for (const victim of victims) {
    await victim.open(OPTIONS);
    await victim.call('work', 'tasks', { hangs: true });
    if (!id) await victim.call('publish', task);
    const [run] = await victim.runsOf(task);
    id ??= run.id;
    assertWhole(run, task, { id, attempt: 1 });
    // A round trip lets the ack of the task's previous copy out first, so that the kill leaves only one.
    await victim.call('count', 'tasks');
    await victim.kill();
  }

  await survivor.open(OPTIONS);
  await survivor.call('work', 'tasks', {});
  const buriedOrRun = async () => survivor.runs.length + (await survivor.call('deadLetters', 'tasks')).length > 0;
  await survivor.until(buriedOrRun, 'the suspect to return');
  assert.deepEqual(survivor.runs, [], 'The suspect ran a fourth time, so one of its losses was forgotten');
  const letter = await deadLetterIn(survivor, 'tasks');
  assertWhole(letter, task, { id });
  assert.match(letter.reason, /lost 3 times/);
}
