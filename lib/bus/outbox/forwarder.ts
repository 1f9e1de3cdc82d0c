import { PacketFault } from '../../transports/broker-fault.js';
import type { Connection } from '../../transports/connection.js';
import type { Deposit, Outbox, OutboxConnection, OutboxStats, Verdict } from '../../transports/outbox.js';
import { errorText } from '../../util/error-text.js';
import { sharedRuns } from '../../util/shared-runs.js';
import { MessageTooLargeError } from '../errors.js';
import type { Link, Restorable } from '../link/link.js';
import { within } from '../link/waiting.js';
import type { Send } from '../send/outgoing.js';
import { writeThrough } from '../send/write.js';
import type { Settings } from '../settings/resolve-settings.js';
import { throttledWarning } from '../throttled-warning.js';
import { publicationOf } from './deposit.js';

const STATS_INTERVAL = 5_000;
/** How long a topic waits after the broker has turned it down, as when it is full or denies access. */
const REST = 1_000;

/** Moves committed messages from the outbox to the broker, in order. Every replica has one, and they take turns. */
export class Forwarder implements Restorable {
  /** `undefined` while the database is away. */
  stats: OutboxStats | undefined;
  busy = false;
  private outbox: Outbox | undefined;
  private statsTimer: NodeJS.Timeout | undefined;
  /** When shutdown began. What was stored after that is another replica's to send. */
  private finishingSince: number | undefined;
  private readonly restsUntil = new Map<string, number>();
  private readonly write: Send;
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly name: string,
    private readonly broker: Link,
    private readonly settings: Settings,
  ) {
    // They passed the middleware and telemetry when they were published.
    this.write = writeThrough(broker);
    this.warn = throttledWarning(settings.log);
  }

  async restore(connection: Connection): Promise<void> {
    const outbox = (this.outbox = (connection as OutboxConnection).outbox);
    this.finishingSince = undefined;
    const count = (): Promise<unknown> =>
      outbox.stats(this.name).then((stats) => this.outbox === outbox && (this.stats = stats));
    this.statsTimer = setInterval(() => void Promise.allSettled([count()]), STATS_INTERVAL).unref();
    // The link reports a connection that fails.
    await Promise.allSettled([outbox.watch(this.name, () => void (this.finishingSince ?? this.forwardAll())), count()]);
    void this.forwardAll();
  }

  connectionLost(): void {
    clearInterval(this.statsTimer);
    this.outbox = this.stats = undefined;
  }

  /** Sends what has been committed so far, for up to `publishTimeout`. */
  async finish(): Promise<void> {
    const { publishTimeout, log } = this.settings;
    if (this.settings.onlyLooks) return;
    this.finishingSince = performance.now();
    const isInTime = await within(publishTimeout, this.forwardAll());
    if (isInTime && (this.broker.isConnected || !this.stats?.waiting)) return;
    log.warn('Messages are left in the outbox. Another replica sends them, or else the next start.');
  }

  private readonly forwardAll = sharedRuns(async () => {
    const { broker, restsUntil } = this;
    if (this.settings.onlyLooks) return;
    this.busy = true;
    try {
      while (this.outbox && broker.isConnected && !broker.blocking.active) {
        for (const [topic, end] of restsUntil) if (end <= performance.now()) restsUntil.delete(topic);
        let isCaughtUp = true;
        await this.outbox.take(this.name, [...restsUntil.keys()], (deposits) => {
          isCaughtUp = performance.now() - deposits.at(-1)!.age > (this.finishingSince ?? Infinity);
          return this.forward(deposits);
        });
        if (isCaughtUp) break;
      }
    } catch {
      // That has ended the connection, which the link reports.
    }
    this.busy = false;
  });

  private async forward(deposits: readonly Deposit[]): Promise<Verdict[]> {
    // The database ends a turn that takes a whole lease.
    const deadline = performance.now() + this.settings.lease / 2;
    const send = (deposit: Deposit): Promise<void> =>
      this.write({
        ...publicationOf(deposit),
        content: undefined,
        patience: { timeout: Math.max(Math.ceil(deadline - performance.now()), 1) },
      });
    const answers = await Promise.allSettled(deposits.map(send));
    const verdicts: Verdict[] = [];
    const failure = answers.find((answer) => answer.status === 'rejected');
    const stuck = new Set<string>();
    // One message can take its neighbours down with it, so each that failed is tried alone.
    for (const [index, deposit] of deposits.entries()) {
      if (answers[index]!.status === 'fulfilled') verdicts.push('sent');
      else if (stuck.has(deposit.topic) || performance.now() > deadline) verdicts.push('kept');
      else
        verdicts.push(
          await send(deposit).then(
            () => 'sent',
            (error: Error) => this.judge(deposit, error),
          ),
        );
      if (verdicts[index] === 'kept') stuck.add(deposit.topic);
    }
    if (failure && verdicts.every((verdict) => verdict === 'sent')) {
      this.warn(() => `The outbox sent some messages again, so they may arrive twice. ${errorText(failure.reason)}`);
    }
    for (const topic of stuck) this.restsUntil.set(topic, performance.now() + REST);
    return verdicts;
  }

  private judge({ topic, packet }: Deposit, error: Error): Verdict {
    if (error instanceof MessageTooLargeError || error.cause instanceof PacketFault) {
      this.settings.log.error(
        `The outbox keeps message ${packet.messageId} apart, and offers it again in a minute. ${errorText(error)}`,
      );
      return 'refused';
    }
    this.warn(() => `The messages of ${topic} wait in the outbox. ${errorText(error)}`);
    return 'kept';
  }
}
