import type { Rank, Take } from '../../../store/jobs.js';
import type { MemoryJob } from './job.js';
import { SortedLine } from './sorted-line.js';

const RANKS: readonly Rank[] = [0, 1, 2];

class Key {
  readonly lines = RANKS.map(() => new SortedLine<MemoryJob>((a, b) => a.number - b.number));
  readonly counts = { waiting: 0, running: 0, retrying: 0 };
}

/** Decides which waiting job is next. A key that sleeps or is at its limit gets no turn until that may have changed. */
export class KeyLines {
  running = 0;
  private readonly keys = new Map<string, Key>();
  /** By rank. A key that has had its turn goes to the end. */
  private readonly turns = RANKS.map(() => new Set<Key>());
  private readonly blocked = new Set<Key>();
  /** They are kept, since a new iterator of a `Set` must step over all deleted entries that V8 has not yet cleared. */
  private readonly cursors = this.turns.map((turns) => turns.values());
  /** The keys that sleep, and until when. */
  private readonly sleeping = new Map<string, number>();
  private limits = '';

  get nextWake(): number {
    return [...this.sleeping.values()].reduce((a, b) => Math.min(a, b), Infinity);
  }

  /** Counts a job that has entered its stage, or with -1 is about to leave it. */
  count(job: MemoryJob, change: 1 | -1): void {
    const { stage } = job;
    if (stage !== 'waiting' && stage !== 'running' && stage !== 'retrying') return;
    const key = this.keys.get(job.key) ?? new Key();
    key.counts[stage] += change;
    if (stage === 'running') this.running += change;
    if (stage === 'waiting') key.lines[job.rank]![change > 0 ? 'add' : 'delete'](job);
    this.lineUp(key);
    if (Object.values(key.counts).some(Boolean)) this.keys.set(job.key, key);
    else this.keys.delete(job.key);
  }

  sleep(key: string, until: number): void {
    this.sleeping.set(key, until);
  }

  wake(now: number): void {
    for (const [name, until] of this.sleeping) {
      if (until > now) continue;
      this.sleeping.delete(name);
      if (this.keys.has(name)) this.lineUp(this.keys.get(name)!);
    }
  }

  next(rank: Rank, { perKey = Infinity, isOrdered }: Take): MemoryJob | undefined {
    this.applyLimits(`${perKey} ${isOrdered}`);
    const turns = this.turns[rank]!;
    while (turns.size > 0) {
      const key = this.cursors[rank]!.next().value!;
      turns.delete(key);
      const { running, retrying } = key.counts;
      const job = key.lines[rank]!.first!;
      if (this.sleeping.has(job.key)) continue;
      if (isOrdered ? running + retrying > 0 : running >= perKey) this.blocked.add(key);
      else return isOrdered ? oldestOf(key) : job;
    }
    return undefined;
  }

  /** A key that the old limits have blocked may be free under new ones. */
  private applyLimits(limits: string): void {
    if (limits === this.limits) return;
    this.limits = limits;
    for (const key of this.blocked) this.lineUp(key);
  }

  private lineUp(key: Key): void {
    this.blocked.delete(key);
    for (const rank of RANKS) this.turns[rank]![key.lines[rank]!.first ? 'add' : 'delete'](key);
  }
}

function oldestOf({ lines }: Key): MemoryJob {
  return lines.flatMap(({ first }) => first ?? []).reduce((a, b) => (a.number < b.number ? a : b));
}
