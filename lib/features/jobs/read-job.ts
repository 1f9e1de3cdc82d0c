import { inspect } from 'node:util';
import { Header, numberHeader } from '../../bus/common/envelope.js';
import { keyFromStore } from '../../bus/common/job-keys.js';
import { unlessUnreadable } from '../../bus/common/unless-unreadable.js';
import {
  parseJson,
  redactReturnValue,
  resultMayHoldSecrets,
  ReturnCode,
  type JsonValue,
  type Message,
  type MessageType,
} from '../../message/index.js';
import type { JobRecord } from '../../store/jobs.js';
import { PRIORITIES, type Job } from './job.js';
import { packetOf } from './stored.js';

/** The parts of a record that a `Job` is made from. A job that was just started has no others yet. */
export type Readable = Omit<JobRecord, 'number' | 'version'>;

export function readJob<T extends Message>(type: MessageType<T>, record: Readable): Job<T> {
  const { id, state, body, startedAt, endedAt } = record;
  const { key, progress, reply } = type.$schema;
  const packet = packetOf(record);
  const job = {
    id,
    state,
    message: unlessUnreadable(() => type.fromBinary(body)) ?? new type(),
    key: key === undefined ? undefined : keyFromStore(record.key),
    setId: record.set,
    priority: PRIORITIES[record.rank]!,
    // The header counts the attempt that is next, or under way.
    attempts: (numberHeader(packet, Header.attempt) ?? 1) - (startedAt === undefined ? 1 : 0),
    progress: readValue(record.progress, progress?.() as MessageType | undefined),
    reply: readValue(record.reply, reply?.() as MessageType | undefined),
    error: state === 'succeeded' ? undefined : packet.headers?.[Header.reason],
    createdAt: new Date(record.createdAt),
    dueAt: new Date(record.dueAt),
    startedAt: startedAt === undefined ? undefined : new Date(startedAt),
    endedAt: endedAt === undefined ? undefined : new Date(endedAt),
  } as Job<T>;
  return resultMayHoldSecrets(type) ? hideEchoesFromInspect(type, job) : job;
}

function readValue(text: string | undefined, type: MessageType | undefined): unknown {
  if (text === undefined) return undefined;
  // The worker may have a newer schema.
  return unlessUnreadable(() =>
    type ? type.fromJSON(parseJson(text), { ignoreUnknownFields: true }) : parseJson(text),
  );
}

/** A message hides its own secrets, but a reply or a progress without a type may echo them. */
function hideEchoesFromInspect<T extends Message>(type: MessageType<T>, job: Job<T>): Job<T> {
  const shown = (value: unknown, isTyped: unknown, code: ReturnCode): unknown =>
    isTyped || value === undefined ? value : redactReturnValue(type, code, value as JsonValue, []);
  return Object.defineProperty(job, inspect.custom, {
    value: () => ({
      ...job,
      progress: shown(job.progress, type.$schema.progress, ReturnCode.IN_PROGRESS),
      reply: shown(job.reply, type.$schema.reply, ReturnCode.SUCCESS),
    }),
  });
}
