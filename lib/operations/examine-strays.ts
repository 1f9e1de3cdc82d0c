import type { AppBus } from '../features/index.js';
import { ok, unchecked, warning, type Finding } from '../transport/findings.js';
import { isJobQueue } from './jobs.js';
import { strayOf, type QueueListing } from './stray-queues.js';
import type { AnyQueue } from './typed-queues.js';

const CHECK = 'strays';

/** Warns of what is stored where no type of the schema leads, and says so where that cannot be known. */
export async function examineStrays(bus: AppBus, { strays, gap }: QueueListing): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const queue of strays) findings.push(await examineStray(queue));
  if (gap === undefined) return findings.length > 0 ? findings : [ok(CHECK, 'No queue without a type holds anything.')];
  if (!bus.link.capabilities.inspection) {
    return [...findings, unchecked(CHECK, gap, "See the broker's own tools for the tasks of a renamed type.")];
  }
  const sources = bus.queueNotes ? 'the store or protobunny.lock' : 'protobunny.lock';
  const text = `${gap} A queue without a type is found only if ${sources} has its name.`;
  return [...findings, unchecked(CHECK, text, "Compare the broker's own list with protobunny queue list.")];
}

async function examineStray(queue: AnyQueue): Promise<Finding> {
  const { kind, advice } = strayOf(queue)!;
  const stats = await queue.getStats();
  if (kind === 'dropped')
    return warning('dropped', `${queue.name} has ${stats.dead ?? 'an unknown number'} of this prefix.`, advice);
  const { waiting, delayed, running, consumers, dead = await queue.getDeadLetterCount() } = stats;
  const counts = Object.entries({ waiting, delayed, running, dead }).filter(([, count]) => count);
  const held = counts.map(([state, count]) => `${count} ${state}`).join(', ') || 'nothing now';
  const text = `${queue.name} has ${held}, and the .proto files have no such ${isJobQueue(queue) ? 'job type' : 'queue'}.`;
  return consumers ? ok(CHECK, `${text} Another app works on it.`) : warning(CHECK, text, advice);
}
