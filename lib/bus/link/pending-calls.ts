import { ProtobunnyError } from '../../message/index.js';
import { errorText } from '../../util/error-text.js';
import { LinkedList, ListNode } from '../../util/linked-list.js';
import { onAbort } from '../../util/on-abort.js';
import type { Connection } from '../../transport/connection.js';
import { RiskFault } from '../../transport/risks.js';
import { BrokerError, ConfigurationError } from '../../errors.js';
import { Signal } from '../../util/waiting.js';

const MAX_CALLS = 250_000;
const MAX_BYTES = 256 * 1024 * 1024;

export type Operation<T> = (connection: Connection) => Promise<T>;

/** How long one caller waits, where that differs from the rest. */
export interface CallOptions {
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

class Call extends ListNode<Call> {
  /** Set where it has a timer or a signal of its own. */
  stopWatching: (() => void) | undefined;

  constructor(
    readonly subject: string,
    readonly bytes: number,
    /** `Infinity` where it has a timer of its own. */
    readonly deadline: number,
    readonly operation: Operation<unknown>,
    readonly resolve: (value: unknown) => void,
    readonly reject: (error: unknown) => void,
  ) {
    super();
  }
}

/** The calls that wait for one promise. A transport may answer a whole batch with one, which then needs one reaction. */
class SharedAnswer {
  private others: Call[] | undefined;

  constructor(
    readonly answer: Promise<unknown>,
    private readonly first: Call,
  ) {}

  add(call: Call): void {
    (this.others ??= []).push(call);
  }

  /** Empties the list, which after a burst is made in old space, where it would keep its calls alive. */
  drain(visit: (call: Call) => void): void {
    visit(this.first);
    this.others?.splice(0).forEach(visit);
  }
}

/**
 * The calls that the broker has yet to answer. One that loses its connection is sent again on the next, in order,
 * until its time runs out.
 */
export class PendingCalls {
  // Most calls have the same timeout, so the order of insertion is the order of deadlines, and one timer serves them.
  private readonly calls = new LinkedList<Call>();
  /** Given up on, but still in the driver's buffers, so they count against the limits. */
  private readonly overdue = new LinkedList<Call>();
  private readonly emptied = new Signal();
  private bytes = 0;
  private connection: Connection | undefined;
  private timer: NodeJS.Timeout | undefined;
  private latest: SharedAnswer | undefined;

  constructor(private readonly timeout: number) {}

  get size(): number {
    return this.calls.size;
  }

  run<T>(subject: string, bytes: number, operation: Operation<T>, callOptions?: CallOptions): Promise<T> {
    const count = this.calls.size + this.overdue.size;
    if (count >= MAX_CALLS || (count > 0 && this.bytes + bytes > MAX_BYTES)) {
      const backlog = `${count} calls (${this.bytes} bytes) already wait for the broker`;
      return Promise.reject(new BrokerError(`${subject}: ${backlog}. Await your publishes, or use publishMany.`));
    }
    return new Promise<unknown>((resolve, reject) => {
      callOptions?.signal?.throwIfAborted();
      const deadline = callOptions?.timeout === undefined ? performance.now() + this.timeout : Infinity;
      const call = new Call(subject, bytes, deadline, operation, resolve, reject);
      if (callOptions) this.watch(call, callOptions);
      this.calls.add(call);
      this.bytes += bytes;
      this.timer ??= setTimeout(this.expire, this.timeout).unref();
      if (this.connection) this.send(call, this.connection);
    }) as Promise<T>;
  }

  use(connection: Connection | undefined): void {
    this.connection = connection;
    for (const call of this.overdue.toArray()) this.forget(call);
    if (connection) for (const call of this.calls.toArray()) this.send(call, connection);
  }

  async flush(): Promise<void> {
    if (this.calls.size > 0) await this.emptied.wait();
  }

  rejectAll(error: Error): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const call of this.calls.toArray()) {
      this.forget(call);
      call.reject(error);
    }
  }

  private watch(call: Call, { timeout, signal }: CallOptions): void {
    const timer = timeout && setTimeout(() => this.timeOut(call, `${timeout} ms (timeout)`), timeout).unref();
    const stopListening = signal && onAbort(signal, () => this.giveUp(call, signal.reason));
    call.stopWatching = () => {
      clearTimeout(timer);
      stopListening?.();
    };
  }

  private send(call: Call, connection: Connection): void {
    try {
      const answer = call.operation(connection);
      if (this.latest?.answer === answer) this.latest.add(call);
      else this.await(new SharedAnswer(answer, call), connection);
    } catch (error) {
      this.fail(call, error, connection);
    }
  }

  private await(shared: SharedAnswer, connection: Connection): void {
    this.latest = shared;
    shared.answer.then(
      (value) => this.end(shared, (call) => this.succeed(call, value)),
      (error: unknown) => this.end(shared, (call) => this.fail(call, error, connection)),
    );
  }

  private end(shared: SharedAnswer, settle: (call: Call) => void): void {
    if (this.latest === shared) this.latest = undefined;
    shared.drain(settle);
  }

  private succeed(call: Call, value: unknown): void {
    this.forget(call);
    call.resolve(value);
  }

  private fail(call: Call, cause: unknown, connection: Connection): void {
    if (this.connection !== connection) return;
    this.forget(call);
    call.reject(asBrokerError(call.subject, cause));
  }

  private forget(call: Call): void {
    call.stopWatching?.();
    if (call.list?.delete(call)) this.bytes -= call.bytes;
    if (this.calls.size === 0) this.emptied.notify();
  }

  private giveUp(call: Call, reason: unknown): void {
    this.forget(call);
    if (this.connection) {
      this.overdue.add(call);
      this.bytes += call.bytes;
    }
    call.reject(reason);
  }

  private timeOut(call: Call, limit: string): void {
    const cause = this.connection ? 'the broker did not answer' : 'the broker was not reachable';
    this.giveUp(call, new BrokerError(`${call.subject}: ${cause} within ${limit}.`));
  }

  private readonly expire = (): void => {
    this.timer = undefined;
    const now = performance.now();
    for (let call = this.calls.first, next; call; call = next) {
      next = call.next;
      if (call.deadline <= now) {
        this.timeOut(call, `${this.timeout} ms (publishTimeout)`);
      } else if (call.deadline !== Infinity) {
        this.timer = setTimeout(this.expire, call.deadline - now).unref();
        return;
      }
    }
  };
}

export function asBrokerError(subject: string, cause: unknown): Error {
  if (cause instanceof RiskFault) return new ConfigurationError(`${subject} is refused. ${cause.message}`, { cause });
  return cause instanceof ProtobunnyError ? cause : new BrokerError(`${subject}: ${errorText(cause)}`, { cause });
}
