import type { OutboxStats } from '../transport/outbox.js';

export function describeBacklog({ waiting, age, refused, stranded }: OutboxStats): string {
  const others = stranded ? ` ${stranded} more wait for another broker, and no app forwards them.` : '';
  return `${waiting} waiting, the oldest for ${Math.round(age / 1000)} s, and ${refused} refused.${others}`;
}
