import { checkJobKey } from '../../../bus/common/job-keys.js';
import { checkPageBytes } from '../../../bus/queues/queue-rules.js';
import { checkBoolean, integerFrom, oneOf, rule, shape } from '../../../config/rules.js';
import { STEP, type JobRecord, type Listing } from '../../../store/jobs.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import type { JobLink } from '../job-link.js';
import { JOB_STATES } from '../job.js';
import type { JobPage } from './protobunny-job-queue.js';

export const checkIdText = rule('an id, in a string', (value) => typeof value === 'string');

export const checkJobPage = shape<JobPage>({
  state: oneOf(JOB_STATES),
  key: checkJobKey,
  set: checkIdText,
  limit: integerFrom(1, 10_000),
  after: checkIdText,
  newestFirst: checkBoolean,
});

/** Reads in as many steps as it takes. */
export async function readPage(
  jobs: JobLink,
  topic: string,
  { limit, after, ...listing }: Omit<Listing, 'bytes'>,
  set: string | undefined,
): Promise<JobRecord[]> {
  const page: JobRecord[] = [];
  for (let bytes = 0; page.length < limit;) {
    const step = {
      ...listing,
      after,
      limit: set === undefined ? Math.min(limit - page.length, STEP) : STEP,
      bytes: PREFETCH_BYTES,
    };
    const read = await jobs.call(topic, (store) => store.list(topic, step));
    if (read.length === 0) break;
    after = read.at(-1)!.number;
    const more = read.filter((job) => set === undefined || job.set === set).slice(0, limit - page.length);
    bytes = more.reduce((sum, { body, reply }) => sum + body.length + (reply?.length ?? 0), bytes);
    checkPageBytes(`${topic}: a page of ${limit} jobs`, bytes, page.length);
    page.push(...more);
  }
  return page;
}
