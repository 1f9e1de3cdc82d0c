import type { Bus } from '../../../bus/bus.js';
import { withHeaders } from '../../../bus/common/envelope.js';
import { rethrowFromTransaction, TransactionJoiner } from '../../../bus/link/transaction-joiner.js';
import type { JobRouting, Outgoing, Publication } from '../../../bus/publish/outgoing.js';
import { jobStarterOf, type JobStarter, type NewJob, type Started } from '../../../store/jobs.js';
import type { Connection } from '../../../transport/connection.js';
import type { JoinedTransaction } from '../../../transport/outbox.js';
import { Batcher } from '../batcher.js';
import type { JobLink } from '../job-link.js';
import { sendToLogger } from '../logger.js';
import { JobHeader, newJobOf } from '../stored.js';

/** The end of the publishing pipeline for jobs. */
export class JobWriter {
  /** Only where the store is a database. */
  readonly joiner: TransactionJoiner | undefined;
  private readonly batchers = new WeakMap<Connection | JoinedTransaction, Batcher<NewJob, Started>>();

  constructor(
    private readonly bus: Bus,
    private readonly jobs: JobLink,
  ) {
    this.joiner = bus.store.holdsJobs ? TransactionJoiner.of(bus.store.link!) : undefined;
  }

  /** Stores it, and again after a reconnect. */
  write(outgoing: Outgoing): Promise<void> {
    const { topic, callOptions, isWanted } = outgoing;
    const { collect, onStored } = outgoing.routing as JobRouting;
    outgoing.onHandover?.();
    if (collect) return Promise.resolve(collect(outgoing));
    const job = newJobOf(outgoing);
    let index = 0;
    const operation = (connection: Connection): Promise<Started | undefined> => {
      if (isWanted?.() === false) return Promise.resolve(undefined);
      const [answer, place] = this.batcherOf(connection).add(job, job.body.length);
      index = place;
      if (!job.isNamed && job.unique === undefined) return answer;
      return answer.then((started) => {
        if (!started.postponed?.includes(place)) return started;
        // It waits alone for the open transaction that has the same id or unique value.
        index = 0;
        return this.start(connection, [job], false);
      });
    };
    return this.jobs
      .link(topic)
      .call(topic, job.body.length, operation, callOptions)
      .then((started) => started && onStored?.(started.now, started.found[index], job));
  }

  /** `undefined` unless the store is a database. */
  join(handle: object): ((job: Publication) => Promise<void>) | undefined {
    if (!this.joiner) return undefined;
    const transaction = this.open(handle);
    // A middleware may hold the job until the handle is in another transaction.
    if (this.bus.publisher.held) transaction.pin();
    if (!this.batchers.has(transaction)) {
      const start: JobStarter['start'] = async (jobs) =>
        jobStarterOf(transaction).start(jobs).catch(rethrowFromTransaction);
      this.batchers.set(transaction, new Batcher(start, { startsAtOnce: true }));
    }
    return async (publication) => {
      const job = unlogged(publication);
      const [answer, index] = this.batchers.get(transaction)!.add(job, job.body.length);
      const { now, found } = await answer;
      (publication.routing as JobRouting).onStored?.(now, found[index], job);
    };
  }

  /** Call it only where there is a `joiner`. */
  open(handle: object): JoinedTransaction {
    this.bus.store.link!.checkOpen('A start in a transaction');
    return this.joiner!.join(handle);
  }

  private batcherOf(connection: Connection): Batcher<NewJob, Started> {
    let batcher = this.batchers.get(connection);
    if (!batcher) {
      batcher = new Batcher((jobs) => this.start(connection, jobs, true));
      this.batchers.set(connection, batcher);
    }
    return batcher;
  }

  private async start(connection: Connection, jobs: readonly NewJob[], mayPostpone: boolean): Promise<Started> {
    const started = await (await this.jobs.forWriting(connection)).start(jobs, mayPostpone);
    for (const [index, job] of started.isLogged ? jobs.entries() : []) {
      if (!started.found[index] && !started.postponed?.includes(index))
        sendToLogger(this.bus.store.link!, job.queue, job);
    }
    return started;
  }
}

/** Marks a job that may be stored much later or never, so that its first worker sends the copy to the traffic logger. */
export function unlogged(publication: Publication): NewJob {
  return newJobOf({ ...publication, packet: withHeaders(publication.packet, { [JobHeader.unlogged]: 1 }) });
}
