// How jobs are written for the SQL routines, and read from their answers.
import { createHash } from 'node:crypto';
import type { JobRecord, NewJob, Rank, SetCounts, SetRecord, StoredJob, TakenJob } from '../../../store/jobs.js';
import { STATES } from './stages.js';

type Nullable<T> = T | null;
type CountsRow = [name: string, total: number, succeeded: number, failed: number, cancelled: number];
type StoredRow = [id: string, key: string, rank: Rank, metadata: string, body: string, joined: Nullable<CountsRow>];
export type SetRow = [
  ...CountsRow,
  queues: string[],
  createdAt: number,
  endedAt: Nullable<number>,
  key: Nullable<string>,
];
export type TakenRow = [...StoredRow, isRescued: boolean, isCancelled: boolean];
export type RecordRow = [
  ...StoredRow,
  ...[number: number, version: number, stage: number],
  ...[set: Nullable<string>, progress: Nullable<string>, reply: Nullable<string>],
  ...[createdAt: number, dueAt: number, startedAt: Nullable<number>, endedAt: Nullable<number>],
];

interface StoredQueue {
  readonly queue: string;
  /** The first 64 bits of the SHA-256 of `queue`, in digits. */
  readonly tag: string;
}

/** What the queues and sets of one prefix are called in the tables. A prefix may be empty, or begin another. */
export class Names {
  private readonly queues = new Map<string, StoredQueue>();

  constructor(readonly prefix: string) {}

  of(name: string): string {
    return `${this.prefix} ${name}`;
  }

  queue(topic: string): StoredQueue {
    if (!this.queues.has(topic)) {
      const queue = this.of(topic);
      this.queues.set(topic, { queue, tag: String(createHash('sha256').update(queue).digest().readBigInt64BE()) });
    }
    return this.queues.get(topic)!;
  }
}

/** PostgreSQL's text cannot hold a NUL. That and U+0001 are stored as U+0001 and a digit. */
export function writeText(text: string): string {
  return text.toWellFormed().replaceAll('\x01', '\x011').replaceAll('\0', '\x010');
}

function readText(text: string): string {
  return text.includes('\x01') ? text.replaceAll('\x010', '\0').replaceAll('\x011', '\x01') : text;
}

/** A prefix has no space. */
export function withoutPrefix(name: string): string {
  return name.slice(name.indexOf(' ') + 1);
}

/** Without the body. What is `undefined` stays out of the JSON. */
export function writeJob(names: Names, job: NewJob, set?: string, start?: number): object {
  const { id, key, rank, unique } = job;
  const { queue, tag } = names.queue(job.queue);
  return {
    queue,
    tag,
    id,
    key,
    rank,
    delay: job.delay || undefined,
    metadata: writeText(job.metadata),
    start,
    size: job.body.length,
    unique,
    maxWait: job.debounce && Math.min(job.debounce.maxWait, Number.MAX_SAFE_INTEGER),
    replaces: job.replaces || undefined,
    set,
  };
}

function readCounts([name, total, succeeded, failed, cancelled]: CountsRow | SetRow): SetCounts {
  return { id: withoutPrefix(name), total, succeeded, failed, cancelled };
}

export function readSet(row: SetRow): SetRecord {
  const [, , , , , queues, createdAt, endedAt, key] = row;
  return { ...readCounts(row), key: key ?? undefined, queues, createdAt, endedAt: endedAt ?? undefined };
}

function readStored([id, key, rank, metadata, body, joined]: TakenRow | RecordRow): StoredJob {
  return {
    id,
    key,
    rank,
    metadata: readText(metadata),
    body: Buffer.from(body, 'base64'),
    joined: joined ? readCounts(joined) : undefined,
  };
}

export function readTaken(row: TakenRow): TakenJob {
  return Object.assign(readStored(row), { isRescued: row[6], isCancelled: row[7] });
}

export function readRecord(row: RecordRow): JobRecord {
  const [, , , , , , number, version, stage, set, progress, reply, createdAt, dueAt, startedAt, endedAt] = row;
  return Object.assign(readStored(row), {
    number,
    version,
    state: STATES[stage]!,
    set: set === null ? undefined : withoutPrefix(set),
    progress: progress === null ? undefined : readText(progress),
    reply: reply === null ? undefined : readText(reply),
    createdAt,
    dueAt,
    startedAt: startedAt ?? undefined,
    endedAt: endedAt ?? undefined,
  });
}
