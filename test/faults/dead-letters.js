import { Broadcast, GROUPS, Task } from './queues.js';

/** Describes every dead letter. MQTT cannot list them, so there the workers' log is read. */
export async function findDeadLetters({ bunny, broker, fleet }) {
  if (broker.backend === 'mqtt') return fleet.output.split('\n').filter((line) => line.includes('Dead letter: '));
  const found = [];
  for (const queue of [bunny.getQueue(Task), ...GROUPS.map((group) => bunny.getQueue(Broadcast, group))]) {
    const letters = await queue.getDeadLetters({ limit: Number.MAX_SAFE_INTEGER });
    found.push(...letters.map(({ message, reason }) => `${queue.name} ${message?.content}: ${reason}`));
  }
  return found;
}
