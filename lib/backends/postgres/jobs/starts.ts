// The requests that start jobs, on our own connection or in the app's transaction.
import { queuesOf, type NewJob, type NewSet, type Started, type StartedSet } from '../../../store/jobs.js';
import { BrokerFault } from '../../../transport/broker-fault.js';
import { readRecord, readSet, writeJob, type Names, type RecordRow, type SetRow } from './rows.js';
import type { StartOperation } from './sql/routines.js';

/** It is not in `faults.ts`, since every app loads this file, whatever its backend. */
const UNIQUE_VIOLATION = '23505';

export interface StartRequest {
  readonly operation: StartOperation;
  /** `queues` are those to wake, and `replacing` those to lock, in order. */
  readonly asked: { readonly queues: string[]; readonly replacing?: string[]; readonly [name: string]: unknown };
  /** In JSON. */
  readonly jobs: string;
  /** Their bodies. */
  readonly bytes: Buffer;
}

/** Resolves to the routine's answer. */
type SendStart = (request: StartRequest) => Promise<unknown>;

interface StartAnswer {
  readonly now: number;
  readonly found: Record<number, RecordRow | null> | null;
  readonly isLogged: boolean;
}

interface SetsAnswer {
  readonly sets: { readonly set: SetRow; readonly isNew: boolean }[];
  readonly isLogged: boolean;
}

export async function startJobs(send: SendStart, names: Names, jobs: readonly NewJob[]): Promise<Started> {
  return startedOf(jobs, (await send(requestFor(names, jobs))) as StartAnswer);
}

function requestFor(names: Names, jobs: readonly NewJob[]): StartRequest {
  const asked = {
    prefix: names.prefix,
    count: jobs.length,
    arePlain: jobs.every(({ unique, replaces }) => unique === undefined && !replaces),
    queues: storedQueuesOf(names, jobs),
    replacing: storedQueuesOf(
      names,
      jobs.filter(({ replaces }) => replaces),
    ).sort(),
  };
  return { operation: 'start_jobs', asked, ...pack(names, [{ jobs }]) };
}

function startedOf(jobs: readonly NewJob[], { now, found, isLogged }: StartAnswer): Started {
  return { now, isLogged, found: jobs.map((_, place) => (found?.[place] ? readRecord(found[place]) : undefined)) };
}

/**
 * Leaves out the jobs that an open transaction is in the way of. It finds them by halving, so the others keep their order.
 * @param trySend Resolves to nothing where the routine would have to wait.
 */
export async function startOrPostpone(trySend: SendStart, names: Names, jobs: readonly NewJob[]): Promise<Started> {
  const request = requestFor(names, jobs);
  const answer = await trySend(request);
  if (answer !== undefined) return startedOf(jobs, answer as StartAnswer);
  if (jobs.length === 1) return { now: 0, isLogged: false, found: [undefined], postponed: [0] };
  const half = Math.ceil(jobs.length / 2);
  const first = await startOrPostpone(trySend, names, jobs.slice(0, half));
  const second = await startOrPostpone(trySend, names, jobs.slice(half));
  return {
    now: Math.max(first.now, second.now),
    isLogged: first.isLogged || second.isLogged,
    found: [...first.found, ...second.found],
    postponed: [...(first.postponed ?? []), ...(second.postponed ?? []).map((place) => place + half)],
  };
}

/** The sets' ids must differ. */
export async function startSets(send: SendStart, names: Names, sets: readonly NewSet[]): Promise<StartedSet[]> {
  const asked = {
    prefix: names.prefix,
    sets: sets.map(({ id, key, jobs, then, cancelsOnFailure }) => ({
      name: names.of(id),
      key,
      total: jobs.length,
      queues: queuesOf(jobs),
      cancelsOnFailure,
      then: then && { ...writeJob(names, then), body: Buffer.from(then.body).toString('base64') },
    })),
    queues: storedQueuesOf(
      names,
      sets.flatMap(({ jobs, then }) => (jobs.length === 0 && then ? [then] : jobs)),
    ),
  };
  const groups = sets.map(({ id, jobs }) => ({ jobs, set: names.of(id) }));
  const answer = (await send({ operation: 'start_job_sets', asked, ...pack(names, groups) }).catch(
    explainDuplicate,
  )) as SetsAnswer;
  return answer.sets.map(({ set, isNew }) => ({ set: readSet(set), isNew, isLogged: answer.isLogged }));
}

function explainDuplicate(cause: unknown): never {
  if ((cause as { code?: unknown }).code !== UNIQUE_VIOLATION) throw cause;
  throw new BrokerFault(
    'A job of the set has the id of another job, so none was started. Give each an id of its own.',
    { cause },
  );
}

function storedQueuesOf(names: Names, jobs: readonly NewJob[]): string[] {
  return queuesOf(jobs).map((queue) => names.of(queue));
}

function pack(
  names: Names,
  groups: readonly { jobs: readonly NewJob[]; set?: string }[],
): Pick<StartRequest, 'jobs' | 'bytes'> {
  const rows: object[] = [];
  const bodies: Uint8Array[] = [];
  let start = 1;
  for (const { jobs, set } of groups) {
    for (const job of jobs) {
      rows.push(writeJob(names, job, set, start));
      bodies.push(job.body);
      start += job.body.length;
    }
  }
  return { jobs: JSON.stringify(rows), bytes: Buffer.concat(bodies) };
}
