import type { OutboxStats } from '../transports/outbox.js';

export function describeBacklog({ waiting, age, refused }: OutboxStats): string {
  return `${waiting} waiting, the oldest for ${Math.round(age / 1000)} s, and ${refused} refused.`;
}
