// A run-time schedule is stored as a job that is delayed until its next tick, so an idle one costs nothing. Its id is
// the name, and its body the message. Stored ones outlive releases, so none of this may change.
import type { Topics } from '../../../bus/common/topics.js';
import { unlessUnreadable } from '../../../bus/common/unless-unreadable.js';
import type { Routing } from '../../../bus/publish/outgoing.js';
import type { Message } from '../../../message/index.js';
import type { StoredJob } from '../../../store/jobs.js';

/** The job's metadata. It has all that publishing needs, so any replica can do that. */
export interface Plan {
  readonly cron: string;
  readonly timeZone: string;
  readonly catchUp: boolean;
  readonly typeName: string;
  readonly topic: string;
  readonly routing: Routing;
  readonly headers: Record<string, string> | undefined;
  readonly next: number;
  readonly last?: number | undefined;
  /** Of the tries to publish `next`. */
  readonly failure?: { readonly count: number; readonly error: string } | undefined;
}

/** The metadata of one that is being removed. */
export const REMOVED = '';

export function queueOf(topics: Topics): string {
  return topics.under('_schedules');
}

export function planOf({ metadata }: Pick<StoredJob, 'metadata'>): Plan | undefined {
  return metadata === REMOVED ? undefined : (JSON.parse(metadata) as Plan);
}

/** `undefined` if the type is not at hand, or the bytes are not of it. */
export function messageOf(topics: Topics, { topic }: Plan, body: Uint8Array): Message | undefined {
  return unlessUnreadable(() => topics.typeOf(topic)?.fromBinary(body));
}
