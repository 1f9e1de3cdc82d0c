import type { ConsumerInfo } from '@nats-io/jetstream';
import { sharedRuns } from '../../../util/shared-runs.js';
import { compilePattern } from '../../../transport/topic-pattern.js';
import { ADVISORY, type JetStreamApi } from '../jetstream-api.js';
import { TASKS, type Place } from '../names.js';

/** The consumers of the tasks' stream. If Python created that stream, it keeps what was acked, so others may read its subjects too. */
export class TaskConsumers {
  private consumers: readonly ConsumerInfo[] = [];
  private readonly shared = new Map<string, boolean>();
  private following: Promise<unknown> | undefined;

  constructor(private readonly js: JetStreamApi) {}

  /** Reads them, and again whenever one is added. Each sweep makes up for a reading that failed. */
  follow(): Promise<unknown> {
    if (this.following) return this.following;
    const refresh = (): Promise<unknown> => Promise.allSettled([this.refresh()]);
    this.js.watch(`${ADVISORY}CONSUMER.CREATED.${TASKS}.*`, () => void refresh());
    return (this.following = refresh());
  }

  readonly refresh = sharedRuns(async () => {
    this.consumers = await this.js.listConsumers(`CONSUMER.LIST.${TASKS}`);
    this.shared.clear();
  });

  /** All that read the subject. */
  on(subject: string): ConsumerInfo[] {
    return this.consumers.filter(({ config }) =>
      (config.filter_subjects ?? [config.filter_subject || '>']).some((filter) => covers(filter, subject)),
    );
  }

  /** Whether a consumer other than the place's own reads it. Cheap enough for each ack. */
  isShared({ subject, name }: Place): boolean {
    let isShared = this.shared.get(subject);
    if (isShared === undefined) {
      isShared = this.on(subject).some((consumer) => consumer.name !== name);
      this.shared.set(subject, isShared);
    }
    return isShared;
  }
}

/** NATS's `>` stands for one segment or more. */
function covers(filter: string, subject: string): boolean {
  return compilePattern(filter.replace(/(?<=^|\.)>$/, '*.#'))(subject);
}
