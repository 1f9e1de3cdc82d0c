import { ProtobunnyError } from '../../message/index.js';
import type { Connection } from '../../transports/transport.js';
import { BrokerError } from '../errors.js';
import { errorText } from '../text.js';
import { Signal } from './waiting.js';

const MAX_CALLS = 250_000;
const MAX_BYTES = 256 * 1024 * 1024;

export type Operation<T> = (connection: Connection) => Promise<T>;

interface Call {
  readonly subject: string;
  readonly bytes: number;
  readonly deadline: number;
  readonly operation: Operation<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/**
 * The calls that the broker has yet to answer. One that loses its connection is sent again on the next, in order,
 * until its time runs out.
 */
export class Outbox {
  // All calls have the same timeout, so the order of insertion is the order of deadlines, and one timer serves all.
  private readonly calls = new Set<Call>();
  /** Given up on, but still in the driver's buffers, so they count against the limits. */
  private readonly overdue = new Set<Call>();
  private readonly emptied = new Signal();
  private bytes = 0;
  private connection: Connection | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly timeout: number) {}

  get size(): number {
    return this.calls.size;
  }

  run<T>(subject: string, bytes: number, operation: Operation<T>): Promise<T> {
    const count = this.calls.size + this.overdue.size;
    if (count >= MAX_CALLS || (count > 0 && this.bytes + bytes > MAX_BYTES)) {
      const backlog = `${count} calls (${this.bytes} bytes) already wait for the broker`;
      return Promise.reject(new BrokerError(`${subject}: ${backlog}. Await your publishes, or use publishMany.`));
    }
    return new Promise<T>((resolve, reject) => {
      const call: Call = { subject, bytes, deadline: performance.now() + this.timeout, operation, resolve, reject };
      this.calls.add(call);
      this.bytes += bytes;
      this.timer ??= setTimeout(() => this.expire(), this.timeout).unref();
      if (this.connection) this.send(call, this.connection);
    });
  }

  use(connection: Connection | undefined): void {
    this.connection = connection;
    for (const call of this.overdue) this.forget(call);
    if (connection) for (const call of [...this.calls]) this.send(call, connection);
  }

  async flush(): Promise<void> {
    if (this.calls.size > 0) await this.emptied.wait();
  }

  rejectAll(error: Error): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const call of this.calls) {
      this.forget(call);
      call.reject(error);
    }
  }

  private send(call: Call, connection: Connection): void {
    const fail = (error: unknown): void => {
      if (this.connection !== connection) return;
      this.forget(call);
      const wrapped = (): Error => new BrokerError(`${call.subject}: ${errorText(error)}`, { cause: error });
      call.reject(error instanceof ProtobunnyError ? error : wrapped());
    };
    try {
      call.operation(connection).then((value) => {
        this.forget(call);
        call.resolve(value);
      }, fail);
    } catch (error) {
      fail(error);
    }
  }

  private forget(call: Call): void {
    if (this.calls.delete(call) || this.overdue.delete(call)) this.bytes -= call.bytes;
    if (this.calls.size === 0) this.emptied.notify();
  }

  private expire(): void {
    this.timer = undefined;
    const now = performance.now();
    for (const call of this.calls) {
      if (call.deadline > now) {
        this.timer = setTimeout(() => this.expire(), call.deadline - now).unref();
        return;
      }
      this.forget(call);
      if (this.connection) {
        this.overdue.add(call);
        this.bytes += call.bytes;
      }
      const cause = this.connection ? 'the broker did not answer' : 'the broker was not reachable';
      call.reject(new BrokerError(`${call.subject}: ${cause} within ${this.timeout} ms (publishTimeout).`));
    }
  }
}
