import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { STEP, type NewJob, type NewSet, type StartedSet } from '../../../store/jobs.js';
import type { Argument } from '../sockets.js';
import { optional } from './layout.js';
import { DROP_STAGED, STAGE, START_SETS, UNPACK_SET } from './lua/start-scripts.js';
import { isWhole, setOf } from './replies.js';
import { packJobs, packQueues, sizeOf, STEP_BYTES, stepsOf } from './requests.js';

type SetReply = [set: Buffer, isNew: number, isLogged: number];

interface Batch {
  readonly sets: Argument[][];
  jobs: number;
  bytes: number;
  readonly replies: Promise<SetReply[]>;
}

/** The small sets of one turn share a script. A large one is staged in steps, and then committed. */
export class SetStarter {
  private open: Batch | undefined;

  constructor(private readonly store: <T>(script: string, args: readonly Argument[]) => Promise<T>) {}

  async start(set: NewSet): Promise<StartedSet> {
    const steps = stepsOf(set.jobs);
    const [first, isNew, isLogged] = await (steps.length > 1 ? this.stage(set, steps) : this.join(set));
    let record: Buffer | null = first;
    let latest = first;
    // A call that finds the set already there also unpacks, as all jobs must have their records when it resolves.
    while (record && !isWhole(record)) {
      record = await this.store<Buffer | null>(UNPACK_SET, [optional(set.id)]);
      latest = record ?? latest;
    }
    return { set: setOf(latest), isNew: isNew === 1, isLogged: isLogged === 1 };
  }

  private async join(set: NewSet): Promise<SetReply> {
    const all = set.then ? [...set.jobs, set.then] : set.jobs;
    const [jobs, bytes] = [Math.max(all.length, 1), all.reduce((sum, job) => sum + sizeOf(job), 0)];
    const { open } = this;
    const batch = open && open.jobs + jobs <= STEP && open.bytes + bytes <= STEP_BYTES ? open : this.openBatch();
    const place = batch.sets.push(argumentsOf(set)) - 1;
    batch.jobs += jobs;
    batch.bytes += bytes;
    return (await batch.replies)[place]!;
  }

  private openBatch(): Batch {
    const sets: Argument[][] = [];
    const replies = nextTurn().then(() => {
      if (this.open?.sets === sets) this.open = undefined;
      return this.store<SetReply[]>(START_SETS, sets.flat());
    });
    return (this.open = { sets, jobs: 0, bytes: 0, replies });
  }

  private async stage(set: NewSet, steps: readonly NewJob[][]): Promise<SetReply> {
    const token = randomUUID();
    try {
      for (const step of steps) await this.store(STAGE, [token, packJobs(step)]);
      return (await this.store<SetReply[]>(START_SETS, argumentsOf(set, token, steps.length)))[0]!;
    } catch (error) {
      // A full Redis gets its room back at once. If this fails too, the staged jobs expire.
      await Promise.allSettled([this.store(DROP_STAGED, [token])]);
      throw error;
    }
  }
}

function argumentsOf({ id, key, jobs, then, cancelsOnFailure }: NewSet, token = '', steps = 0): Argument[] {
  const about = [optional(id), optional(key), jobs.length, cancelsOnFailure ? 1 : 0, packQueues(jobs)];
  const next = [then?.queue ?? '', then ? packJobs([then]) : ''];
  return [...about, ...next, token, steps, token ? '' : packJobs(jobs)];
}
