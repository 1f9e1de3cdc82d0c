import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../../bus/bus.js';
import { checkJobKey, keyFromStore, keyToList, keyToStore } from '../../../bus/common/job-keys.js';
import { checkHeaders } from '../../../config/headers.js';
import { isId } from '../../../config/option-rules.js';
import { checkBoolean, checkText, integerFrom, requiring, rule, shape } from '../../../config/rules.js';
import { isMessage } from '../../../message/index.js';
import { STEP, type JobRecord, type JobStore, type NewJob } from '../../../store/jobs.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import { hideFields } from '../../../util/credentials.js';
import { checkTimeZone } from '../options.js';
import { Ticks } from '../ticks.js';
import type { ProtobunnySchedules, ScheduleInit, SchedulePage, StoredSchedule } from './protobunny-schedules.js';
import { messageOf, planOf, queueOf, REMOVED, type Plan } from './record.js';
import type { Ticker } from './ticker.js';

const SUBJECT = 'A schedule made at run time';
/**
 * A change delays the schedule by `for`, so that no replica takes it meanwhile. While a tick runs, it tries again every
 * `poll`.
 */
const HOLD = { for: 5_000, tries: 100, poll: 20 };

const isName = (name: unknown): boolean => isId(name) && Buffer.byteLength(name) <= 200;
const checkName = rule('text of 1 to 200 bytes with no control characters', isName);
const checkInit = requiring(
  ['cron', 'message'],
  shape<ScheduleInit>({
    cron: checkText,
    timeZone: checkTimeZone,
    message: rule('a message, such as new Digest({ … })', isMessage, true),
    key: checkJobKey,
    headers: checkHeaders,
    catchUp: checkBoolean,
  }),
);
const checkPage = shape<SchedulePage>({ key: checkJobKey, prefix: checkText, limit: integerFrom(1), after: checkText });

type Stored = Pick<NewJob, 'id' | 'key' | 'metadata' | 'body'>;

export class StoredSchedules implements ProtobunnySchedules {
  private readonly queue: string;

  constructor(
    private readonly bus: Bus,
    private readonly ticker: Ticker,
  ) {
    this.queue = queueOf(bus.topics);
    hideFields(this);
  }

  async set(name: string, init: ScheduleInit): Promise<StoredSchedule> {
    checkName(name, "A schedule's name");
    const { cron, timeZone = 'UTC', catchUp = true, message, headers } = checkInit(init, 'The schedule');
    const ticks = new Ticks(cron, timeZone);
    const { topic, routing, packet } = this.bus.publisher.prepare(message, { messageId: name });
    const wanted = { cron, timeZone, catchUp, typeName: message.$typeName, topic, routing, headers };
    const key = keyToStore(init.key ?? (routing.kind === 'job' ? routing.key : ''));
    this.bus.store.linkForJobs(SUBJECT);
    await this.ticker.markInUse();

    const found = await this.read(name);
    // Apps set their schedules again at each start.
    if (found?.key === key && isSame(found, wanted, packet.body)) return this.describe(found);
    const before = found && (await this.hold(name));
    const now = await this.bus.store.now();
    const next = before?.cron === cron && before.timeZone === timeZone ? before.next : ticks.after(now);
    const plan: Plan = { ...wanted, next, last: before?.last };
    return this.describe(
      await this.replace({ id: name, key, metadata: JSON.stringify(plan), body: packet.body }, next - now),
    );
  }

  async get(name: string): Promise<StoredSchedule | undefined> {
    const record = await this.read(name);
    return record && this.describe(record);
  }

  async list(page: SchedulePage = {}): Promise<StoredSchedule[]> {
    const { prefix = '', limit = Infinity, after = '' } = checkPage(page, 'The page');
    const key = keyToList(page);
    // One that is replaced meanwhile comes twice.
    let found = new Map<string, JobRecord>();
    for (let last: JobRecord | undefined; ;) {
      const listing = { key, after: last?.number, limit: STEP, bytes: PREFETCH_BYTES };
      const records = await this.call((store) => store.list(this.queue, listing));
      for (const each of records) {
        if (each.id.startsWith(prefix) && each.id > after && exists(each)) found.set(each.id, each);
      }
      found = new Map([...found].sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit));
      if (!(last = records.at(-1))) return [...found.values()].map((record) => this.describe(record));
    }
  }

  async remove(name: string): Promise<boolean> {
    if (!(await this.read(name))) return false;
    // A replica that is publishing its tick cannot bring back what has been replaced.
    await this.replace({ id: name, key: '', metadata: REMOVED, body: new Uint8Array() }, HOLD.for);
    await this.call((store) => store.cancel(this.queue, { id: name }));
    await this.call((store) => store.remove(this.queue, 'cancelled', [name]));
    return true;
  }

  private async read(name: string): Promise<JobRecord | undefined> {
    checkText(name, "A schedule's name");
    const [record] = isName(name) ? await this.call((store) => store.get(this.queue, [name])) : [];
    return record && exists(record) ? record : undefined;
  }

  /** Resolves to its plan, which no tick then changes. If this process dies, the next tick is only a little late. */
  private async hold(name: string): Promise<Plan | undefined> {
    for (let tries = 1; ; tries++) {
      const { count } = await this.call((store) => store.reschedule(this.queue, name, HOLD.for));
      const record = await this.read(name);
      // A tick that takes this long has lost its replica or its broker. At worst it is repeated, under the same id.
      if (count > 0 || !record || tries === HOLD.tries) return record && planOf(record);
      await sleep(HOLD.poll);
    }
  }

  private async replace(stored: Stored, wait: number): Promise<NewJob> {
    const delay = Math.max(Math.ceil(wait), 0);
    const job: NewJob = { ...stored, queue: this.queue, rank: 1, delay, isNamed: true, replaces: true };
    await this.call((store) => store.start([job]));
    return job;
  }

  private describe(job: Stored): StoredSchedule {
    const plan = planOf(job)!;
    const { cron, timeZone, catchUp, typeName, headers = {}, next, last, failure } = plan;
    const message = messageOf(this.bus.topics, plan, job.body);
    const [nextAt, lastAt] = [new Date(next), last === undefined ? undefined : new Date(last)];
    return {
      name: job.id,
      key: keyFromStore(job.key) || undefined,
      cron,
      timeZone,
      catchUp,
      typeName,
      message,
      headers,
      nextAt,
      lastAt,
      error: failure?.error,
    };
  }

  private call<T>(operation: (store: JobStore) => Promise<T>): Promise<T> {
    return this.bus.store.callJobs(SUBJECT, operation);
  }
}

function exists({ metadata, endedAt }: JobRecord): boolean {
  return metadata !== REMOVED && endedAt === undefined;
}

function isSame(record: JobRecord, wanted: Omit<Plan, 'next'>, body: Uint8Array): boolean {
  const plan = planOf(record)!;
  return JSON.stringify({ ...plan, ...wanted }) === record.metadata && Buffer.compare(record.body, body) === 0;
}
