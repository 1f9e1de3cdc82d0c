import { PacketFault } from '../../transport/broker-fault.js';
import type { Connection } from '../../transport/connection.js';
import type { Backlog, OutboxMessage, Outbox, OutboxConnection, OutboxStats, Verdict } from '../../transport/outbox.js';
import { errorText } from '../../util/error-text.js';
import { sharedRuns } from '../../util/shared-runs.js';
import { MessageTooLargeError } from '../../errors.js';
import type { Link, Restorable } from '../../bus/link/link.js';
import { within } from '../../util/waiting.js';
import type { Send } from '../../bus/publish/outgoing.js';
import type { Settings } from '../../config/resolve-settings.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import { publicationOf } from './outbox-message.js';
import type { Destination } from './destination.js';

const STATS_INTERVAL = 5_000;
/** An app that runs would have forwarded a message of this age. */
const STRANDED_AFTER = 5_000;
/** How long a topic waits after the broker has turned it down, as when it is full or denies access. */
const REST = 1_000;

/** Moves committed messages from the outbox to the broker, in order. Every replica has one, and they take turns. */
export class Forwarder implements Restorable {
  /** `undefined` while the database is away. */
  stats: OutboxStats | undefined;
  busy = false;
  private outbox: Outbox | undefined;
  /** Whether `queues` was worked out with the broker's ids. */
  private isSurveyed = false;
  private statsTimer: NodeJS.Timeout | undefined;
  /** When shutdown began. What was stored after that is another replica's to send. */
  private finishingSince: number | undefined;
  private readonly restsUntil = new Map<string, number>();
  /** Those that lead to this broker. */
  private queues: readonly string[] = [];
  private stranded: readonly string[] = [];
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly destination: Destination,
    private readonly broker: Link,
    private readonly write: Send,
    private readonly settings: Settings,
  ) {
    this.warn = throttledWarning(settings.log);
    destination.onIdentified = this.survey;
  }

  async restore(connection: Connection): Promise<void> {
    this.outbox = (connection as OutboxConnection).outbox;
    this.finishingSince = undefined;
    this.statsTimer = setInterval(() => void this.survey(), STATS_INTERVAL).unref();
    await this.survey();
  }

  connectionLost(): void {
    clearInterval(this.statsTimer);
    this.outbox = this.stats = undefined;
  }

  /** Sends what has been committed so far. */
  async flush(): Promise<void> {
    await this.destination.identified();
    await this.survey();
    await this.forwardAll();
  }

  /** Like `flush`, for up to `publishTimeout`. */
  async finish(): Promise<void> {
    const { publishTimeout, log } = this.settings;
    if (this.settings.isReadOnly) return;
    this.finishingSince = performance.now();
    const isInTime = await within(publishTimeout, this.flush());
    if (isInTime && ((this.broker.isConnected && this.isSurveyed) || !this.stats?.waiting)) return;
    log.warn('Messages are left in the outbox. Another replica sends them, or else the next start.');
  }

  private readonly wake = (): void => void (this.finishingSince ?? this.forwardAll());

  /** Finds out which queues are this broker's, and what they hold. It never rejects: the link reports an outage. */
  private readonly survey = sharedRuns(async () => {
    if (this.outbox) await Promise.allSettled([this.surveyIn(this.outbox)]);
  });

  private async surveyIn(outbox: Outbox): Promise<void> {
    const { destination } = this;
    const backlogs = await outbox.backlogs(destination.unaddressed, ` ${destination.app}`);
    if (this.outbox !== outbox) return;
    const own = backlogs.filter((backlog) => destination.owns(backlog));
    const stranded = backlogs.filter((backlog) => !own.includes(backlog) && backlog.age > STRANDED_AFTER);
    this.isSurveyed = destination.ids !== undefined;
    this.stats = statsOf(own, stranded);
    this.queues = [...new Set([...destination.queues, ...own.map(({ queue }) => queue)])];
    if (this.isSurveyed && !this.settings.isReadOnly) this.report(stranded);
    await Promise.all(this.queues.map((queue) => outbox.watch(queue, this.wake)));
    this.wake();
  }

  private report(stranded: readonly Backlog[]): void {
    const { destination } = this;
    for (const { queue, waiting } of stranded.filter(({ queue }) => !this.stranded.includes(queue))) {
      this.settings.log.warn(
        `The outbox has ${waiting} waiting for another broker, at ${destination.parse(queue).addresses.join(', ')}, ` +
          "and no app forwards them. Start that broker and its app. Or give them to this app's broker, in the " +
          `outbox's schema: UPDATE messages SET queue = '${destination.queue}' WHERE queue = '${queue}'`,
      );
    }
    this.stranded = stranded.map(({ queue }) => queue);
  }

  /** It never rejects: a failure has ended the connection, which the link reports. */
  private readonly forwardAll = sharedRuns(async () => void (await Promise.allSettled([this.forwardUntilCaughtUp()])));

  private async forwardUntilCaughtUp(): Promise<void> {
    const { broker, restsUntil } = this;
    if (this.settings.isReadOnly) return;
    this.busy = true;
    try {
      while (this.outbox && this.isSurveyed && broker.isConnected && !broker.blocking.active) {
        for (const [topic, end] of restsUntil) if (end <= performance.now()) restsUntil.delete(topic);
        let isCaughtUp = true;
        await this.outbox.take(this.queues, [...restsUntil.keys()], (messages) => {
          isCaughtUp = performance.now() - messages.at(-1)!.age > (this.finishingSince ?? Infinity);
          return this.forward(messages);
        });
        if (isCaughtUp) break;
      }
    } finally {
      this.busy = false;
    }
  }

  private async forward(messages: readonly OutboxMessage[]): Promise<Verdict[]> {
    // The database ends a turn that takes a whole lease.
    const deadline = performance.now() + this.settings.lease / 2;
    const send = (message: OutboxMessage): Promise<void> =>
      this.write({
        ...publicationOf(message),
        content: undefined,
        callOptions: { timeout: Math.max(Math.ceil(deadline - performance.now()), 1) },
      });
    const answers = await Promise.allSettled(messages.map(send));
    const verdicts: Verdict[] = [];
    const failure = answers.find((answer) => answer.status === 'rejected');
    const stuck = new Set<string>();
    // One message can take its neighbours down with it, so each that failed is tried alone.
    for (const [index, message] of messages.entries()) {
      if (answers[index]!.status === 'fulfilled') verdicts.push('sent');
      else if (stuck.has(message.topic) || performance.now() > deadline) verdicts.push('kept');
      else
        verdicts.push(
          await send(message).then(
            () => 'sent',
            (error: Error) => this.judge(message, error),
          ),
        );
      if (verdicts[index] === 'kept') stuck.add(message.topic);
    }
    if (failure && verdicts.every((verdict) => verdict === 'sent')) {
      this.warn(() => `The outbox sent some messages again, so they may arrive twice. ${errorText(failure.reason)}`);
    }
    for (const topic of stuck) this.restsUntil.set(topic, performance.now() + REST);
    return verdicts;
  }

  private judge({ topic, packet }: OutboxMessage, error: Error): Verdict {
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

function statsOf(own: readonly Backlog[], stranded: readonly Backlog[]): OutboxStats {
  const total = (backlogs: readonly Backlog[], figure: 'waiting' | 'refused'): number =>
    backlogs.reduce((sum, backlog) => sum + backlog[figure], 0);
  return {
    waiting: total(own, 'waiting'),
    age: Math.max(0, ...own.map(({ age }) => age)),
    refused: total(own, 'refused'),
    ...(stranded.length > 0 && { stranded: total(stranded, 'waiting') }),
  };
}
