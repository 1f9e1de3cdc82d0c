import { asPartial, isBrokerFault } from '../../transport/broker-fault.js';
import { RiskFault } from '../../transport/risks.js';
import { Underway } from '../../util/underway.js';
import { Batch, Call } from './batch.js';
import type { Database } from './database.js';
import { groupsOf, keysOf, PROBE } from './names.js';
import type { Write } from './primary.js';
import { Operation, SEND, type SendReport } from './scripts/send-script.js';
import type { Argument, Sockets } from './sockets.js';

/** A full batch leaves at once, so that Redis works on it while the next is made. */
const MAX_CALLS = 64;
const MAX_BYTES = 256 * 1024;
const NOTHING_TO_REPORT: Write<SendReport> = { reply: [[], [], []], secure: undefined };
/** These store something only where their topic has a group, and are never refused. */
const BROADCASTS = new Set<string>([Operation.publish, Operation.result, Operation.transient, Operation.groups]);

/** Sends what one turn of the event loop writes to one slot as one script call, in order. */
export class Batcher {
  batch = new Batch();
  /** By topic, the queues of the groups that Redis has named so far. */
  private readonly groups = new Map<string, Set<string>>();
  private readonly ready: Batch[] = [];
  private readonly unanswered = new Set<Promise<void>>();
  /** Answered, and waiting for replicas or the append-only file. */
  private readonly securing = new Underway();
  /** Batches are under way that lack a group. Later ones wait, or they would reach that group first. */
  private isCatchingUp = false;
  private isScheduled = false;

  constructor(
    private readonly sockets: Sockets,
    private readonly database: Database,
  ) {}

  /**
   * Resolves once Redis has done it, and cannot lose it. This call may send `batch` off, so the keys that the operation
   * touches must be in `batch` already.
   */
  add(operation: string, key: string, args: readonly Argument[], bytes: number): Promise<void> {
    const { batch } = this;
    const sent = new Promise<void>((resolve, reject) => batch.add(new Call(operation, key, resolve, reject), args));
    batch.bytes += bytes;
    if (batch.calls.length >= MAX_CALLS || batch.bytes >= MAX_BYTES) this.flush();
    else if (!this.isScheduled) this.schedule();
    return sent;
  }

  flush(): void {
    if (this.batch.calls.length > 0) {
      this.ready.push(this.batch);
      this.batch = new Batch();
    }
    if (this.isCatchingUp) return;
    for (const batch of this.ready.splice(0)) {
      const sent: Promise<void> = this.send(batch, () => this.answered(sent));
      this.unanswered.add(sent);
    }
  }

  async idle(): Promise<void> {
    while (this.unanswered.size > 0) await Promise.all(this.unanswered);
    await this.securing.ended();
  }

  /** With no batch under way, a message leaves without waiting for the turn to end. */
  private schedule(): void {
    this.isScheduled = true;
    const flush = (): void => {
      this.isScheduled = false;
      this.flush();
    };
    if (this.unanswered.size === 0) process.nextTick(flush);
    else setImmediate(flush);
  }

  private answered(sent: Promise<void>): void {
    this.unanswered.delete(sent);
    if (this.unanswered.size > 0 || !this.isCatchingUp) return;
    this.isCatchingUp = false;
    this.flush();
  }

  /** Resolves once Redis has answered. Later batches do not wait for this one to be secured. */
  private async send(batch: Batch, onAnswer: () => void): Promise<void> {
    try {
      const { reply, secure } = await this.deliver(batch);
      if (secure) void this.securing.add(secureCalls([...batch.calls], reply[2], secure));
      else for (const call of batch.calls) call.resolve();
    } catch (error) {
      for (const call of batch.calls) call.reject(error);
    }
    batch.clear();
    onAnswer();
  }

  private async deliver(batch: Batch): Promise<Write<SendReport>> {
    const write = await this.run(batch);
    const [failures, missed] = write.reply;
    for (const [index, reason, copies] of failures) {
      const error = this.sockets.refusal(reason.toString());
      batch.calls[index]!.reject(copies > 0 ? asPartial(error) : error);
    }
    if (missed.length === 0) return write;
    const copies = await this.deliver(this.copiesFor(batch, missed));
    // What secures a later write secures the earlier ones too.
    return { reply: write.reply, secure: copies.secure ?? write.secure };
  }

  private run({ args, calls, queues, topics, otherKeys }: Batch): Promise<Write<SendReport>> {
    const { sockets, database } = this;
    // A request or a reply mostly travels alone, and a plain PUBLISH is much quicker than the script.
    if (calls.length === 1 && args[0] === Operation.transient) {
      return database.call('', 'publish', [calls[0]!.key, args.at(-1)!]).then(() => NOTHING_TO_REPORT);
    }
    const keys = database.isCluster ? [...otherKeys] : [PROBE, ...otherKeys];
    for (const key of queues) keys.push(...keysOf(key));
    for (const key of topics) keys.push(groupsOf(key), ...(this.groups.get(key) ?? []));
    const { broadcasts, mirrors } = sockets.namespaces;
    const isLikelyToStore = queues.size > 0 || [...topics].some((key) => this.groups.has(key));
    return database.write(SEND, keys, [sockets.db, broadcasts, mirrors, ...args], isLikelyToStore);
  }

  /** A script may write only to keys that it was given, so the first broadcasts reach a new group in a second call. */
  private copiesFor({ args, calls }: Batch, missed: SendReport[1]): Batch {
    this.isCatchingUp = true;
    const copies = new Batch();
    for (const [index, at, name] of missed) {
      const [call, queue] = [calls[index]!, name.toString()];
      this.groups.set(call.key, (this.groups.get(call.key) ?? new Set<string>()).add(queue));
      copies.add(new Call(Operation.copy, queue, () => undefined, call.reject), [args[at]!]);
      copies.queues.add(queue);
    }
    return copies;
  }
}

/** A broadcast that no group stores has nothing to wait for. */
async function secureCalls(
  calls: readonly Call[],
  grouped: readonly Buffer[],
  secure: () => Promise<void>,
): Promise<void> {
  const stored = new Set(grouped.map(String));
  for (const call of calls) if (BROADCASTS.has(call.operation) && !stored.has(call.key)) call.resolve();
  try {
    await secure();
  } catch (error) {
    if (isBrokerFault(error)) asPartial(error);
    const isRefused = error instanceof RiskFault;
    for (const call of calls) if (!isRefused || !BROADCASTS.has(call.operation)) call.reject(error);
  }
  for (const call of calls) call.resolve();
}
