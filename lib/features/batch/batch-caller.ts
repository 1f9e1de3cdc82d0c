import { timeoutError } from '../../bus/worker/steps/timeout.js';
import { isResult } from '../../message/index.js';
import { runIsolated } from '../../util/async-scope.js';
import { ConfigurationError, UnrecoverableError } from '../../errors.js';
import { show } from '../../util/text.js';
import type { WaitingMessage } from '../../bus/worker/backlog.js';
import { ProtobunnyBatch } from './batch.js';
import type { Binding } from '../../bus/worker/binding.js';
import type { ProtobunnyContext } from '../../message/context.js';
import { dead, CANCELLED, type Finish, type Outcome } from '../../bus/worker/outcome.js';
import type { Bus } from '../../bus/bus.js';
import type { Run } from '../../bus/worker/run.js';
import type { Process } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import { finishWith, isError } from '../../bus/worker/steps/call-handler.js';

export interface BatchLimits {
  readonly size: number;
  /** A batch ends with the message that takes it to this many. */
  readonly bytes: number;
  readonly wait: number;
  /** Counts batches. */
  readonly concurrency: number;
}

interface Member extends WaitingMessage {
  readonly run: Run;
  /** When it has waited enough, by `Timers.now`. */
  readonly dueAt: number;
}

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

/** The end of a batch handler's pipeline. Each message has passed all steps on its own, and gets an outcome of its own. */
export class BatchCaller {
  /** Oldest first. */
  private readonly line: Member[] = [];
  private lineBytes = 0;
  /** A suspect may kill the process, and must not take others with it again, so each runs alone. */
  private readonly suspects: Member[] = [];
  private readonly running = new Set<readonly Member[]>();
  private readonly waitForBatch = { cancel: () => this.finishEarly(), isIdle: true };
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly binding: Binding,
    private readonly limits: BatchLimits,
    private readonly workload: Workload,
    private readonly bus: Bus,
  ) {}

  readonly process: Process = (incoming, done) => {
    const member = { incoming, done, run: incoming.run!, dueAt: this.bus.timers.now + this.limits.wait };
    if (incoming.queue?.lane === 'suspect') this.suspects.push(member);
    else {
      this.line.push(member);
      this.lineBytes += incoming.packet.body.length;
    }
    this.workload.setWait(incoming, this.waitForBatch);
    if (this.workload.isStopped) this.finishEarly();
    else this.startDue();
  };

  /** A batch is cut only when it can start, so that one behind a slow handler has had time to fill. */
  private startDue(now = this.bus.timers.now): void {
    const { line, suspects, limits, running } = this;
    // A handler that shutdown gave up on may never return, and must not hold up the batches after a reconnect.
    for (const members of running) if (members[0]!.run.state === 'evicted') running.delete(members);
    const isDue = (): boolean =>
      line.length >= limits.size || this.lineBytes >= limits.bytes || (line.length > 0 && line[0]!.dueAt <= now);
    while (running.size < limits.concurrency && (suspects.length > 0 || isDue())) {
      this.stopTimer();
      runIsolated(this.run, suspects.length > 0 ? suspects.splice(0, 1) : this.cutBatch());
    }
    if (line.length === 0 || isDue()) return;
    this.cancelTimer ??= this.bus.timers.after(line[0]!.dueAt - now, () => {
      this.stopTimer();
      this.startDue();
    });
  }

  private cutBatch(): Member[] {
    const { line, limits } = this;
    let [count, bytes] = [0, 0];
    while (count < Math.min(line.length, limits.size) && bytes < limits.bytes) {
      bytes += line[count++]!.incoming.packet.body.length;
    }
    this.lineBytes -= bytes;
    return line.splice(0, count);
  }

  private stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }

  /** At a pause or a stop, the batches that can start do so now, and the rest goes back. */
  private finishEarly(): void {
    this.startDue(Infinity);
    this.stopTimer();
    this.lineBytes = 0;
    for (const { done } of [...this.suspects.splice(0), ...this.line.splice(0)]) done(CANCELLED);
  }

  private readonly run = (all: readonly Member[]): void => {
    for (const { incoming } of all) this.workload.setWait(incoming, undefined);
    const members = all.filter(({ incoming, run }) => !incoming.lost && !run.isAbandoned);
    if (members.length > 0) this.running.add(members);
    if (members.length < all.length) for (const member of all) if (!members.includes(member)) member.done(CANCELLED);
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

  private async call(members: readonly Member[], failures: Map<number, unknown>): Promise<unknown> {
    this.bus.link.loop.lastHandler = this.binding.name;
    for (const { run } of members) run.hasBegun = true;
    const batch = new Batch(
      members.map(({ run }) => run.context!),
      failures,
    );
    return this.binding.handler(
      members.map(({ incoming }) => incoming.payload),
      batch as never,
    );
  }

  /** The wait for a batch to fill does not count. */
  private watchTimeout(members: readonly Member[], end: Finish): NodeJS.Timeout | undefined {
    const { name, timeout } = this.binding;
    if (timeout === undefined) return undefined;
    return setTimeout(() => {
      const error = timeoutError(name, timeout);
      for (const { run } of members) run.abort(error);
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
