import type { AppBus } from '../features/index.js';
import { queueOf as queueOfSchedules } from '../features/schedules/stored/record.js';
import { ok, unchecked, warning, type Finding } from '../transport/findings.js';
import { describeMissingStore } from './jobs.js';

/** Looks for job types that have no store, and for ended jobs that have no type. */
export async function examineJobs(bus: AppBus): Promise<Finding[]> {
  // An app starts without a store as long as it uses none of these types.
  const missing = describeMissingStore(bus);
  if (missing) {
    const fix = "An app that uses them needs a Redis or PostgreSQL URL as its store. Pass the app's with --store.";
    return [warning('jobs', missing, fix)];
  }
  if (!bus.store.holdsJobs) return [];
  if (!bus.store.link!.isConnected) return [unchecked('jobs', 'The store has no connection.', 'Mend that first.')];
  const known = new Set(bus.topics.known.filter(({ isJob }) => isJob).map(({ topic }) => topic));
  known.add(queueOfSchedules(bus.topics));
  const findings: Finding[] = [];
  for (const name of (await bus.store.callJobs('The job queues', (store) => store.queues())).sort()) {
    if (!known.has(name)) findings.push(...(await examineUnknown(bus, name)));
  }
  return findings;
}

async function examineUnknown(bus: AppBus, name: string): Promise<Finding[]> {
  const [[oldest], { waiting, delayed, running, failed, consumers }] = await bus.store.callJobs(name, (store) =>
    Promise.all([store.list(name, { limit: 1, bytes: 1 }), store.counts(name)]),
  );
  // The store may name a queue whose last record is gone.
  if (!oldest) return [];
  // `examineStrays` reports a queue that has such jobs.
  if (waiting + delayed + running + failed > 0) return [];
  const text = `${name} has ended jobs in the store, and the .proto files have no such job type.`;
  if (consumers > 0) return [ok('jobs', `${text} Another app works on it.`)];
  const fix = 'Nothing removes them. Bring the type back, and run its worker or delete its queue.';
  return [warning('jobs', text, fix)];
}
