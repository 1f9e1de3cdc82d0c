// What the server tells the page. The page's own source imports these types, so this file imports nothing.

/** Sent each second. Each is complete. */
export interface State extends Counts {
  /** The server's clock. */
  readonly now: number;
  readonly host: 'cli' | 'app';
  readonly readOnly: boolean;
  readonly connections: readonly string[];
  readonly listening: boolean;
  /** Those of this process, oldest first. */
  readonly actions: readonly Action[];
}

export interface Counts {
  readonly backend: string;
  readonly prefix: string;
  readonly connected: boolean;
  readonly isStoreAway: boolean;
  readonly canCount: boolean;
  /** Why the queues cannot be listed. */
  readonly problem: string | undefined;
  /** Why the list may lack a queue. */
  readonly gap: string | undefined;
  /** `undefined` until they have been listed. */
  readonly queues: readonly QueueState[] | undefined;
  /** A sentence for each delay queue that is stuck, with the way to get its messages back. */
  readonly blockedDelays: readonly string[];
  readonly holdsJobs: boolean;
  readonly missingStore: string | undefined;
  readonly delayedInAll: number | undefined;
  readonly schedules: DeclaredSchedules;
  /** `null` while its database is away. */
  readonly outbox: { waiting: number; age: number; refused: number; stranded?: number | undefined } | null | undefined;
  readonly handlers: readonly { name: string; source: string; active: boolean }[];
}

export interface QueueState {
  readonly name: string;
  readonly waiting?: number | undefined;
  readonly running?: number | undefined;
  readonly delayed?: number | undefined;
  readonly workers?: number | undefined;
  readonly dead?: number | undefined;
  readonly paused?: boolean | undefined;
  /** `undefined` until it has been counted. */
  readonly countedAt: number | undefined;
  readonly isStale: boolean;
  /** Why its latest count failed. */
  readonly problem: string | undefined;
  /** The waiting count at each second, oldest first; `null` where it is not known. */
  readonly history: readonly (number | null)[];
  readonly jobs: { readonly hasKey: boolean } | undefined;
  /** Set where no type of the schema has it. `advice` tells how to get its messages back. */
  readonly stray: { readonly kind: 'untyped' | 'dropped'; readonly advice: string } | undefined;
}

export interface DeclaredSchedules {
  readonly soonest: readonly { name: string; cron: string; timeZone: string; nextTick: number }[];
  readonly total: number;
  readonly problem?: string | undefined;
}

export interface Traffic {
  /** Every message that arrived, sampled or not. */
  seen: number;
  readonly rows: { at: number; topic: string; text: string }[];
}

export type ActionKind =
  | 'purge'
  | 'pause'
  | 'resume'
  | 'dead/replay'
  | 'dead/purge'
  | 'job/cancel'
  | 'job/replay'
  | 'jobs/cancel'
  | 'jobs/purge'
  | 'set/cancel';

export interface Action {
  readonly id: string;
  readonly kind: ActionKind;
  readonly queue: string | undefined;
  /** The id of the one letter, job or set that it is about. */
  readonly target: string | undefined;
  /** A `refused` one has sent nothing to the broker. A `failed` one may have done more than it has counted. */
  readonly state: 'running' | 'stopping' | 'done' | 'stopped' | 'refused' | 'failed';
  readonly count: number;
  /** What the page counted before it asked. */
  readonly total: number | undefined;
  readonly error?: string | undefined;
  /** Rises with each change, so that a late answer does not replace a newer one. */
  readonly version: number;
  readonly startedAt: number;
  readonly endedAt?: number | undefined;
}

/** How far a reading is that takes longer than one request. */
export interface Progress {
  readonly read?: number | undefined;
  readonly total?: number | undefined;
}

/** What the user is asked to confirm. The action that carries `mark` leaves alone all that came later. */
export interface Counted {
  readonly total: number;
  readonly mark: string | undefined;
}

export interface LetterPage extends Counted {
  /** All letters of the queue, whatever the filter. */
  readonly read: number;
  readonly pageSize: number;
  readonly letters: readonly Letter[];
  /** Of the letters that the search finds, whichever reason is picked. */
  readonly reasons: readonly { reason: string; count: number }[];
  /** How many of those letters have a reason that is left out. */
  readonly others: number;
  /** How many had a message too large to search. */
  readonly unsearched: number;
}

export interface Letter {
  readonly id: string | undefined;
  readonly reason: string;
  readonly attempts: number;
  readonly failedAt: number;
  readonly text: string;
  readonly stack: string | undefined;
  readonly traceId: string | undefined;
  readonly correlationId: string | undefined;
  readonly headers: readonly string[][];
  readonly matches: readonly {
    part: 'message' | 'reason' | 'header' | 'id' | 'correlationId' | 'traceId';
    before: string;
    text: string;
    after: string;
  }[];
}

/** `id` is for requests. `label` is the same id, escaped for display. */
export interface JobPreview {
  readonly id: string;
  readonly label: string;
  readonly state: string;
  readonly key: string | undefined;
  readonly priority: string;
  readonly attempts: number;
  readonly error: string | undefined;
  readonly message: string;
  readonly progress: string | undefined;
  readonly reply: string | undefined;
  readonly createdAt: number;
  readonly dueAt: number;
  readonly startedAt: number | undefined;
  readonly endedAt: number | undefined;
  readonly set?: SetPreview | undefined;
  readonly afterSet?: SetPreview | undefined;
}

export interface JobPage {
  readonly jobs: readonly JobPreview[];
  /** The `after` of the following page. */
  readonly next?: number;
}

export interface SetPreview {
  readonly id: string;
  readonly label: string;
  readonly total: number;
  readonly succeeded: number;
  readonly failed: number;
  readonly cancelled: number;
  readonly open: number;
}

export interface SetPage {
  readonly sets: readonly (SetPreview & { createdAt: number; endedAt: number | undefined })[];
  readonly hasMore: boolean;
}

export interface SchedulePage {
  readonly schedules: readonly {
    name: string;
    cron: string;
    timeZone: string;
    typeName: string;
    message: string | undefined;
    nextTick: number;
    lastTick: number | undefined;
    error: string | undefined;
  }[];
  readonly next: string | undefined;
}
