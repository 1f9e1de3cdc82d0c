import { existsSync, readFileSync } from 'node:fs';

const MICROSECONDS_A_TICK = 10_000;

/** What all threads of a process have used so far, in microseconds. `NaN` without a process, and off Linux. */
export function processorTime(pid) {
  const path = `/proc/${pid}/stat`;
  if (!existsSync(path)) return NaN;
  const stat = readFileSync(path, 'utf8');
  // The program's name comes before these, and may hold spaces.
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 14);
  return (Number(user) + Number(system)) * MICROSECONDS_A_TICK;
}
