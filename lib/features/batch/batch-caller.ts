import { isResult } from '../../message/index.js';
import { runIsolated } from '../../util/async-scope.js';
import { ConfigurationError, HandlerTimeoutError, UnrecoverableError } from '../../errors.js';
import { show } from '../../util/text.js';
import type { Waiting } from '../../bus/worker/backlog.js';
import { ProtobunnyBatch } from './batch.js';
import type { BatchLimits, Binding } from '../../bus/worker/binding.js';
import type { ProtobunnyContext } from '../../message/context.js';
import { dead, GIVE_BACK, type Outcome, type Process } from '../../bus/worker/outcome.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';
import { finishWith, isError } from '../../bus/worker/steps/call-handler.js';

class Batch extends ProtobunnyBatch {
  readonly #failures: Map<number, unknown>;

  constructor(
    readonly contexts: readonly ProtobunnyContext[],
    failures: Map<number, unknown>,
  ) {
    super();
    this.#failures = failures;
  }

  fail(index: number, error: unknown): void {
    if (!Number.isInteger(index) || !this.contexts[index]) {
      throw new ConfigurationError(
        `batch.fail takes an index from 0 to ${this.contexts.length - 1}, but got ${show(index)}.`,
      );
    }
    this.#failures.set(index, error ?? new Error('batch.fail was called'));
  }
}

/** The end of a batch handler's pipeline. Each job has passed all steps on its own, and gets an outcome of its own. */
export class BatchCaller {
  /** Oldest first, each with the time at which it has waited enough. */
  private readonly line: (Waiting & { readonly dueAt: number })[] = [];
  private readonly suspects: Waiting[] = [];
  private readonly running = new Set<readonly Waiting[]>();
  private stopWaiting: (() => void) | undefined;

  constructor(
    private readonly binding: Binding,
    private readonly limits: BatchLimits,
    private readonly windDown: WindDown,
    private readonly services: Services,
  ) {}

  /** How many jobs wait for their batch. */
  get waiting(): number {
    return this.line.length + this.suspects.length;
  }

  readonly process: Process = (job, done) => {
    // A suspect may kill the process, and must not take others with it again.
    if (job.queue?.lane === 'suspect') this.suspects.push({ job, done });
    else this.line.push({ job, done, dueAt: this.services.timers.now + this.limits.wait });
    if (this.windDown.isStopped) this.finishEarly();
    else this.startDue();
  };

  /** A handler that shutdown gave up on may never return, and must not hold up the batches after a reconnect. */
  freeOverdueSlots(): void {
    for (const members of this.running) if (members[0]!.job.overdue) this.running.delete(members);
  }

  /** A batch is cut only when it can start, so that one behind a slow handler has had time to fill. */
  private startDue(now = this.services.timers.now): void {
    const { line, suspects, limits, services } = this;
    const isDue = (): boolean => line.length >= limits.size || (line.length > 0 && line[0]!.dueAt <= now);
    while (this.running.size < limits.concurrency && (suspects.length > 0 || isDue())) {
      this.stopWaiting?.();
      runIsolated(this.run, suspects.length > 0 ? suspects.splice(0, 1) : line.splice(0, limits.size));
    }
    if (this.waiting === 0 || this.stopWaiting) return;
    const onTime = (): void => (this.stopWaiting!(), this.startDue());
    const cancel = line.length > 0 && !isDue() ? services.timers.after(line[0]!.dueAt - now, onTime) : undefined;
    const ignore = this.windDown.listen(this, () => this.finishEarly());
    this.stopWaiting = () => (cancel?.(), ignore(), (this.stopWaiting = undefined));
  }

  /** At a pause or a stop, what has a slot runs now, and the rest goes back. */
  private finishEarly(): void {
    this.startDue(Infinity);
    this.stopWaiting?.();
    for (const { done } of [...this.suspects.splice(0), ...this.line.splice(0)]) done(GIVE_BACK);
  }

  private readonly run = (all: readonly Waiting[]): void => {
    const members = all.filter(({ job }) => !job.lost && !job.overdue);
    if (members.length > 0) this.running.add(members);
    if (members.length < all.length) for (const member of all) if (!members.includes(member)) member.done(GIVE_BACK);
    if (members.length === 0) return;
    const failures = new Map<number, unknown>();
    let isOver = false;
    const end = (outcome: Outcome): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(timer);
      this.running.delete(members);
      const outcomes = members.map((_, index) =>
        failures.has(index) ? dead(failures.get(index)) : shareOf(outcome, index, members.length),
      );
      members.forEach(({ done }, index) => done(outcomes[index]!));
      this.startDue();
    };
    const timer = this.watchTimeout(members, end);
    finishWith(this.call(members, failures), end);
  };

  private async call(members: readonly Waiting[], failures: Map<number, unknown>): Promise<unknown> {
    this.services.link.loop.lastHandler = this.binding.name;
    const batch = new Batch(
      members.map(({ job }) => job.context!),
      failures,
    );
    return this.binding.handler(
      members.map(({ job }) => job.payload),
      batch as never,
    );
  }

  /** The wait for a batch to fill does not count. */
  private watchTimeout(members: readonly Waiting[], end: (outcome: Outcome) => void): NodeJS.Timeout | undefined {
    const { name, timeout } = this.binding;
    if (timeout === undefined) return undefined;
    return setTimeout(() => {
      const error = new HandlerTimeoutError(`${name} did not finish within its timeout of ${timeout} ms`);
      for (const { job } of members) job.abort(error);
      end(dead(error));
    }, timeout).unref();
  }
}

/** A list with one value for each message answers each with its own. */
function shareOf(outcome: Outcome, index: number, size: number): Outcome {
  if (outcome.kind === 'dead') return dead(outcome.error);
  const values = outcome.kind === 'done' ? outcome.value : undefined;
  if (Array.isArray(values) && values.length !== size && values.some((value) => isError(value) || isResult(value))) {
    const problem = `The handler gave a list of ${values.length} for a batch of ${size}`;
    return dead(new UnrecoverableError(`${problem}. Return one value for each message, in their order.`));
  }
  const value: unknown = Array.isArray(values) && values.length === size ? values[index] : undefined;
  return isError(value) ? dead(value) : { kind: 'done', value };
}
