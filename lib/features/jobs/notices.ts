import { noticeTopic } from '../../bus/common/topics.js';
import type { JobRecord } from '../../store/jobs.js';
import type { Notices } from '../../store/store.js';
import { readMetadata } from '../../transport/kit/metadata.js';
import { readSafely } from '../../util/error-text.js';
import { isRecord } from '../../util/is-record.js';

/** A larger record is only named, and its watchers read it from the store. */
const MAX_BYTES = 16 * 1024;

interface Notice {
  readonly topic: string;
  readonly id: string;
  /** With its body in base64. */
  readonly record?: Omit<JobRecord, 'body'> & { readonly body: string };
}

type OnNotice = (topic: string, id: string, record: JobRecord | undefined) => void;

/** Tells all replicas of a change in a watched job. It carries the record, so that quick changes are each seen. */
export class JobNotices {
  private readonly topic: string;
  private onNotice: OnNotice | undefined;

  constructor(
    private readonly notices: Notices,
    prefix: string,
  ) {
    this.topic = noticeTopic('jobs', prefix);
  }

  announce(topic: string, record: JobRecord): void {
    const { id, body, metadata, progress = '', reply = '' } = record;
    this.onNotice?.(topic, id, record);
    const fits = body.length + metadata.length + progress.length + reply.length <= MAX_BYTES;
    const notice: Notice = {
      topic,
      id,
      ...(fits && { record: { ...record, body: Buffer.from(body).toString('base64') } }),
    };
    // Watchers also look by themselves.
    void Promise.allSettled([this.notices.notify(this.topic, JSON.stringify(notice))]);
  }

  /** It has one listener at a time. Returns the function that ends it. */
  listen(onNotice: OnNotice, onListening: () => void): () => void {
    this.onNotice = onNotice;
    const read = (text: string): void => {
      // Any client of the store can publish on the topic.
      const notice = readSafely((): unknown => JSON.parse(text), undefined);
      if (!isRecord(notice) || typeof notice.topic !== 'string' || typeof notice.id !== 'string') return;
      onNotice(notice.topic, notice.id, readRecord(notice.record));
    };
    const stop = this.notices.listen(this.topic, read, onListening);
    return () => {
      this.onNotice = undefined;
      stop();
    };
  }
}

/** `undefined` for what is no whole record, so that the watchers read the job from the store. */
function readRecord(value: unknown): JobRecord | undefined {
  if (!isRecord(value)) return undefined;
  const { id, key, state, metadata, body, set = '', progress = '', reply = '' } = value;
  const { number, version, rank, createdAt, dueAt, startedAt = 0, endedAt = 0 } = value;
  const isWhole =
    [id, key, state, metadata, body, set, progress, reply].every((part) => typeof part === 'string') &&
    [number, version, rank, createdAt, dueAt, startedAt, endedAt].every(Number.isFinite) &&
    (metadata === '' || readMetadata(metadata as string) !== undefined);
  return isWhole ? ({ ...value, body: Buffer.from(body as string, 'base64') } as unknown as JobRecord) : undefined;
}
