// Jobs as the CLI and the dashboard find and show them.
import { keyToStore, requireKey } from '../bus/common/job-keys.js';
import { MAX_JOB_TEXT_BYTES } from '../config/limits.js';
import type { AppBus } from '../features/index.js';
import type { Job } from '../features/jobs/job.js';
import { JobQueue } from '../features/jobs/queue/job-queue.js';
import { readJob } from '../features/jobs/read-job.js';
import { DecodeError, parseJson, redactReturnValue, render, ReturnCode } from '../message/index.js';
import type { JsonValue, Message, MessageType, Rendering } from '../message/index.js';
import type { JobRecord, Listing, SetCounts } from '../store/jobs.js';
import type { AnyQueue } from './typed-queues.js';

export type AnyJobQueue = JobQueue<Message>;

/** The store's bound in bytes counts only messages, so the count bounds the replies and the progress. */
const READ = { limit: 21, bytes: 1024 * 1024 };
const NO_BYTES = new Uint8Array();

/** A job for people. Its message, progress and reply can be large, so each is read only when it is asked for. */
export interface ShownJob {
  readonly facts: Omit<Job, 'message' | 'progress' | 'reply' | 'setId'>;
  readonly message: Rendering;
  progress(): JsonValue | undefined;
  reply(): JsonValue | undefined;
}

export function isJobQueue(queue: AnyQueue): queue is AnyQueue & AnyJobQueue {
  return queue instanceof JobQueue;
}

/** Names the job types, where nothing can hold their jobs. */
export function describeMissingStore(bus: AppBus, types?: readonly MessageType[]): string | undefined {
  if (bus.store.holdsJobs) return undefined;
  const all = types ?? bus.topics.known.filter(({ isJob }) => isJob).map(({ type }) => type);
  if (!types && all.length === 0) return undefined;
  const which = all.length > 0 ? ` of ${all.map(({ typeName }) => typeName).join(', ')}` : '';
  return `There is no store for the jobs${which}: ${(bus.store.link ?? bus.link).settings.backend} cannot hold jobs.`;
}

/** One by one, so that few are in memory. It goes by their numbers, which hold also when a job is removed meanwhile. */
export async function* scanJobs(
  bus: AppBus,
  { name, type }: AnyJobQueue,
  { key, after, ...rest }: Omit<Listing, 'limit' | 'bytes'>,
): AsyncIterable<JobRecord> {
  if (key !== undefined) requireKey(type);
  if (key !== undefined && Buffer.byteLength(key) > MAX_JOB_TEXT_BYTES) return;
  const listing = { ...rest, ...READ, key: key === undefined ? undefined : keyToStore(key) };
  for (let last = after; ;) {
    const records = await bus.store.callJobs(name, (store) => store.list(name, { ...listing, after: last }));
    if (records.length === 0) return;
    yield* records;
    last = records.at(-1)!.number;
  }
}

export function showJob({ topics: { types } }: AppBus, type: MessageType, record: JobRecord, reveal = false): ShownJob {
  const job = readJob(type, { ...record, body: NO_BYTES, progress: undefined, reply: undefined });
  const { id, state, key, priority, attempts, error, createdAt, dueAt, startedAt, endedAt } = job;
  const valueOf = (text: string | undefined, code: ReturnCode): JsonValue | undefined => {
    if (text === undefined) return undefined;
    try {
      return reveal ? parseJson(text) : redactReturnValue(type, code, parseJson(text), types);
    } catch (problem) {
      // The error may quote the text.
      if (problem instanceof DecodeError) return `(${Buffer.byteLength(text)} bytes that cannot be read)`;
      throw problem;
    }
  };
  return {
    facts: { id, state, key, priority, attempts, error, createdAt, dueAt, startedAt, endedAt },
    message: render({ bytes: record.body, type }, { types, reveal }),
    progress: () => valueOf(record.progress, ReturnCode.IN_PROGRESS),
    reply: () => valueOf(record.reply, ReturnCode.SUCCESS),
  };
}

/** How many of a set's jobs have not ended. */
export function openIn({ total, succeeded, failed, cancelled }: SetCounts): number {
  return total - succeeded - failed - cancelled;
}

export function describeSet(set: SetCounts): string {
  const { total, succeeded, failed, cancelled } = set;
  return `${total} in all: ${succeeded} succeeded, ${failed} failed, ${cancelled} cancelled, ${openIn(set)} to go`;
}
