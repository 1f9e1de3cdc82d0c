import { countJobsOfKey, planCancelKey } from './jobs-of-key.js';
import { jobPage, oneJob, planCancelJob, planCancelSet, planReplayJob, setPage } from './jobs-api.js';
import type { ActionKind } from './protocol.js';
import type { Plan, Read } from './query.js';
import { countLetters, countWaiting, letterPage, planForLetters, planPurge, planSwitch } from './queue-api.js';
import { schedulePage } from './schedules-api.js';

/** By their path under `api/`. */
export const READS = new Map<string, Read>([
  ['dead', letterPage],
  ['dead/count', countLetters],
  ['waiting', countWaiting],
  ['jobs', jobPage],
  ['jobs/count', countJobsOfKey],
  ['job', oneJob],
  ['sets', setPage],
  ['schedules', schedulePage],
]);

export const CHANGES = new Map<string, Plan>(
  Object.entries({
    purge: planPurge,
    pause: planSwitch('pause'),
    resume: planSwitch('resume'),
    'dead/replay': planForLetters('replay'),
    'dead/purge': planForLetters('purge'),
    'job/cancel': planCancelJob,
    'job/replay': planReplayJob,
    'jobs/cancel': planCancelKey,
    'jobs/purge': planPurge,
    'set/cancel': planCancelSet,
  } satisfies Record<ActionKind, Plan>),
);

export const needsJobStore = (route: string): boolean => /^(jobs?|sets?|schedules)(\/|$)/.test(route);
