import { STEP, type NewSet, type StartedSet } from '../../../store/jobs.js';
import { Underway } from '../../../util/underway.js';
import type { Call, JobCalls } from './calls.js';
import type { Names } from './rows.js';
import { startSets } from './starts.js';

/** A set with more than this is large. A batch of small ones ends when it has as much. */
const BATCH = { jobs: STEP, bytes: 2 ** 23 };

interface Batch {
  readonly sets: Map<string, NewSet>;
  jobs: number;
  bytes: number;
  /** By id. A set that is missing has to be started by itself. */
  readonly started: Promise<Map<string, StartedSet>>;
}

/** Gives the small sets that are started together, or while a statement runs, one statement and so one commit. */
export class SetStarter {
  private open: Batch | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private readonly underway = new Underway();

  constructor(
    private readonly calls: JobCalls,
    private readonly names: Names,
  ) {}

  start(set: NewSet): Promise<StartedSet> {
    return this.underway.add(this.startSoon(set));
  }

  flush(): Promise<void> {
    return this.underway.ended();
  }

  private async startSoon(set: NewSet): Promise<StartedSet> {
    const { writing, slow } = this.calls.sockets;
    const bytes = set.jobs.reduce((sum, { body }) => sum + body.length, set.then?.body.length ?? 0);
    const isLarge = set.jobs.length > BATCH.jobs || bytes > BATCH.bytes;
    const batched = isLarge ? undefined : (await this.join(set, bytes)).get(set.id);
    // A large one takes seconds, and must not hold up other starts.
    const send = (call: Call): Promise<unknown> =>
      isLarge ? this.calls.run(slow, { ...call, asked: { ...call.asked, isLarge } }) : this.calls.run(writing, call);
    return batched ?? (await startSets(send, this.names, [set]))[0]!;
  }

  private join(set: NewSet, bytes: number): Batch['started'] {
    const { open } = this;
    const fits = open && !open.sets.has(set.id) && open.jobs < BATCH.jobs && open.bytes < BATCH.bytes;
    const batch = fits ? open : this.openBatch();
    batch.sets.set(set.id, set);
    batch.jobs += Math.max(set.jobs.length, 1);
    batch.bytes += bytes;
    return batch.started;
  }

  private openBatch(): Batch {
    const sets = new Map<string, NewSet>();
    const started = this.last.then(() => {
      if (this.open?.sets === sets) this.open = undefined;
      return this.startTogether([...sets.values()]);
    });
    this.last = Promise.allSettled([started]);
    return (this.open = { sets, jobs: 0, bytes: 0, started });
  }

  /** One set that has to wait, or that the server refuses, must not take the others with it. */
  private async startTogether(sets: NewSet[]): Batch['started'] {
    const { calls } = this;
    const send = async (call: Call): Promise<unknown> =>
      (await calls.tryOnce(calls.sockets.writing, call)) ?? { sets: [] };
    try {
      return new Map((await startSets(send, this.names, sets)).map((started) => [started.set.id, started]));
    } catch (error) {
      if (calls.sockets.failure || sets.length === 1) throw error;
      return new Map();
    }
  }
}
