import type { AppBus } from '../features/index.js';
import { DROPPED_QUEUE } from '../transport/dropped.js';
import { ok, unchecked, warning, type Finding } from '../transport/findings.js';
import { examineDelays } from './blocked-delays.js';
import { examineStrays } from './examine-strays.js';
import { isJobQueue } from './jobs.js';
import { byName, delayedInAll } from './known-queues.js';
import { listQueues } from './stray-queues.js';
import { typedQueues, type AnyQueue } from './typed-queues.js';

/** Looks for what piles up. It only counts. */
export async function examineQueues(bus: AppBus, groups: readonly string[]): Promise<Finding[]> {
  const listing = await listQueues(bus, groups);
  const typed = byName([...listing.typed, ...(await typedQueues(bus, bus.link.capabilities.inspection ? groups : []))]);
  return [
    ...(await examineTyped(bus, groups, typed)),
    ...(await examineStrays(bus, listing)),
    ...(await examineDelays(bus, [...typed, ...listing.strays.filter(({ name }) => name !== DROPPED_QUEUE)])),
  ];
}

async function examineTyped(bus: AppBus, groups: readonly string[], typed: readonly AnyQueue[]): Promise<Finding[]> {
  const canCount = bus.link.capabilities.inspection === true;
  const queues = typed.filter((queue) => (isJobQueue(queue) ? bus.store.link!.isConnected : canCount));
  const findings: Finding[] = [];
  let [isUsed, hasWorker] = [false, false];
  for (const queue of queues) {
    const [{ name }, { waiting, delayed = 0, consumers, dead, paused }] = [queue, await queue.getStats()];
    const held = `${waiting} waiting${delayed > 0 ? ` and ${delayed} delayed` : ''}`;
    isUsed ||= waiting! + delayed + (consumers ?? 0) > 0;
    hasWorker ||= Boolean(consumers) && !isJobQueue(queue);
    if (paused)
      findings.push(warning('paused', `${name} is paused, with ${held}.`, `Run protobunny queue resume ${name}`));
    else if (waiting! + delayed > 0 && consumers === 0) {
      findings.push(
        warning(
          'workers',
          `${name} has ${held}, and no worker.`,
          'Start its worker with this prefix, or delete a queue that is no longer used.',
        ),
      );
    }
    if (dead)
      findings.push(warning('dead letters', `${name} has ${dead}.`, `See why with protobunny dead reasons ${name}`));
  }
  if (!canCount) {
    const text = `The ${bus.settings.backend} backend cannot count queues.`;
    return [...findings, unchecked('workers', text, "See each worker's health indicator.")];
  }
  const delayed = hasWorker ? 0 : await delayedInAll(bus);
  if (delayed) {
    findings.push(
      warning(
        'workers',
        `No queue has a worker, and the broker holds ${delayed} delayed. It cannot tell of which queues.`,
        "If they are this app's, start its worker with this prefix.",
      ),
    );
  }
  if (findings.length === 0) {
    const text = isUsed
      ? `Of ${queues.length} queues, none waits for a worker or has dead letters.`
      : 'No queue of a known type has a task or a worker. If the app is running, it uses another prefix.';
    findings.push(ok('workers', text));
  }
  const listsGroups = await bus.link.call('The queues', 0, async ({ inspection }) => inspection?.groups !== undefined);
  if (!listsGroups && !bus.queueNotes && groups.length === 0) {
    findings.push(
      unchecked('groups', 'This broker cannot list groups.', 'Name them with --group, or give the app a store.'),
    );
  }
  return findings;
}
