import type { AppBus } from '../features/index.js';
import { ok, problem, warning, type Finding } from '../transport/findings.js';
import type { OutboxStats } from '../transport/outbox.js';

const OLD_IN_OUTBOX = 60_000;

export function describeBacklog({ waiting, age, refused, stranded }: OutboxStats): string {
  const others = stranded ? ` ${stranded} more wait for another broker, and no app forwards them.` : '';
  return `${waiting} waiting, the oldest for ${Math.round(age / 1000)} s, and ${refused} refused.${others}`;
}

export function examineOutbox({ outbox: { forwarder } }: AppBus): Finding[] {
  if (!forwarder?.stats) return [];
  const { age, refused, stranded } = forwarder.stats;
  const text = describeBacklog(forwarder.stats);
  if (refused > 0) return [problem('backlog', text, "The app's log says why the broker refuses them.")];
  if (stranded) return [warning('backlog', text, "Start the app of that broker, or move them as this app's log says.")];
  return [
    age > OLD_IN_OUTBOX
      ? warning('backlog', text, 'Start a replica that has this outbox, and see its log.')
      : ok('backlog', text),
  ];
}
