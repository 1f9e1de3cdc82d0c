import type { Bus } from '../../bus/bus.js';
import type { Link } from '../../bus/link/link.js';
import { jobStoreOf, type JobRecord, type JobStore, type SetRecord, type Stepped } from '../../store/jobs.js';
import type { Connection } from '../../transport/connection.js';
import { Batcher } from './batcher.js';
import { JobNotices } from './notices.js';

/** The app's way to the store's jobs. Through an outage a call waits, and rejects after `publishTimeout`. */
export class JobLink {
  readonly notices: JobNotices;
  private readonly lookups = new Map<string, Batcher<string, Map<string, JobRecord>>>();

  constructor(
    private readonly bus: Bus,
    /** Only where jobs go through the outbox. Resolves once that has sent what was committed. */
    private readonly outboxCaughtUp: (() => Promise<void>) | undefined,
  ) {
    this.notices = new JobNotices(bus.store, bus.settings.prefix);
  }

  /** Throws where the app has no store for jobs. */
  link(subject: string): Link {
    return this.bus.store.linkForJobs(subject);
  }

  call<T>(subject: string, operation: (store: JobStore) => Promise<T>): Promise<T> {
    return this.bus.store.callJobs(subject, operation);
  }

  /** For what stores new jobs. It is refused where the store could lose them, or serves another broker. */
  async forWriting(connection: Connection): Promise<JobStore> {
    const { store } = this.bus;
    store.link!.refuseRisks(connection, 'writer');
    await store.checkOwner();
    return jobStoreOf(connection);
  }

  /** With `isWatching`, each later change of the job is announced. */
  async get(topic: string, id: string, isWatching = false): Promise<JobRecord | undefined> {
    const record = await this.lookUp(topic, id, isWatching);
    if (record || !this.outboxCaughtUp) return record;
    await this.outboxCaughtUp();
    return this.lookUp(topic, id, isWatching);
  }

  /** Call it before a change that must also reach the jobs that were just committed. */
  async catchUp(): Promise<void> {
    await this.outboxCaughtUp?.();
  }

  private async lookUp(topic: string, id: string, isWatching: boolean): Promise<JobRecord | undefined> {
    const name = `${isWatching} ${topic}`;
    if (!this.lookups.has(name)) {
      const getAll = async (ids: readonly string[]): Promise<Map<string, JobRecord>> => {
        const records = await this.call(topic, (store) => store.get(topic, ids, isWatching));
        return new Map(records.map((record) => [record.id, record]));
      };
      // Through an outage, each caller must get its error in its own time.
      this.lookups.set(name, new Batcher(getAll, { mayOverlap: true }));
    }
    const [answer] = this.lookups.get(name)!.add(id, 0);
    return (await answer).get(id);
  }

  /** Repeats a step until it finds no more, and tells the watchers. Resolves to how many jobs have changed. */
  async change(topic: string, step: (store: JobStore) => Promise<Stepped>): Promise<number> {
    for (let total = 0; ;) {
      const { count, hasMore, changed } = await this.call(topic, step);
      for (const record of changed) this.notices.announce(topic, record);
      total += count;
      if (!hasMore) return total;
    }
  }

  /** Ends the waiting jobs of a set that is marked as cancelled, and stops those that run. */
  async cancelJobsOf({ id, queues }: SetRecord): Promise<void> {
    for (const topic of queues) await this.change(topic, (store) => store.cancel(topic, { set: id }));
  }
}
