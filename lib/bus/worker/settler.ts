import { queueName } from '../../transport/queue-name.js';
import { runIsolated } from '../../util/async-scope.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Header, withHeaders } from '../common/envelope.js';
import { errorSummary, errorTrace } from '../common/error-report.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Timers } from '../../util/timers.js';
import type { Underway } from '../../util/underway.js';
import type { Link } from '../link/link.js';
import type { Binding } from './binding.js';
import { deadLetterOf } from './dead-letter.js';
import type { Incoming } from './incoming.js';
import { Move } from './move.js';
import type { Dead, Deferred, Outcome } from './outcome.js';
import { mayPass, OFFER_INTERVAL, RepeatableWrite } from './repeatable-write.js';
import type { Workload } from './workload.js';

/**
 * Acts on outcomes. A message is acked only once its next copy and its result are stored, so a crash in between repeats
 * it and never loses it. While the broker stores nothing, the message waits in this process instead.
 */
export class Settler {
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly binding: Binding,
    private readonly workload: Workload,
    private readonly bus: { readonly link: Link; readonly timers: Timers; readonly settlements: Underway },
    /** Sends a message that has waited here through the pipeline again. */
    private readonly runAgain: (incoming: Incoming) => void,
  ) {
    this.warn = throttledWarning(bus.link.settings.log);
  }

  settle(incoming: Incoming, outcome: Outcome): void {
    if (outcome.kind === 'done' || outcome.kind === 'skipped') this.ackAfter(incoming, outcome.unsent);
    else if (incoming.lost) incoming.delivery.release();
    else if (outcome.kind === 'retry' || outcome.kind === 'deferred') this.runLater(incoming, outcome);
    // Its log line and its FAILURE result must not take on the async context of another message.
    else if (outcome.kind === 'dead') runIsolated(() => this.bury(incoming, outcome));
    else if (outcome.keepsPlace) incoming.delivery.release();
    else this.giveBack(incoming);
  }

  private runLater(incoming: Incoming, { packet, lane, delay, staysHere, onCancelled }: Omit<Deferred, 'kind'>): void {
    const { link } = this.binding;
    const runAgain = (): void => this.runAgain(incoming);
    incoming.becomeCopy(packet);
    if (staysHere) {
      const cancel = (): void => {
        onCancelled?.();
        this.giveBack(incoming);
      };
      return this.workload.isStopped ? cancel() : this.workload.delay(incoming, delay, runAgain, cancel);
    }
    // A count of lost workers must outlive this one, also on a broker that cannot delay.
    const canStore = link.capabilities.delay || (delay === 0 && link.capabilities.redeliveryLimit);
    if (!incoming.queue || !canStore) return this.hold(incoming, delay, runAgain);
    const move = new Move(incoming, { ...incoming.queue, lane }, packet, this.bus.timers, delay);
    const offer = (): void =>
      this.store(move, () => {
        if (move.delayLeft === 0) runAgain();
        else this.hold(incoming, Math.min(move.delayLeft, OFFER_INTERVAL), offer);
      });
    offer();
  }

  private bury(incoming: Incoming, outcome: Dead): void {
    const { queue = this.binding.keepsFailuresOf } = incoming;
    if (!queue)
      return this.track(
        incoming,
        this.report(incoming, outcome, '').then((unsent) => this.discard(incoming, unsent)),
      );
    const [letter, lane] = [deadLetterOf(incoming, outcome.error), { ...queue, lane: 'dead' } as const];
    const fate = incoming.queue
      ? ` Kept as dead letter ${letter.messageId}.`
      : ` Kept in the queue ${queueName(lane)}.`;
    const move = new Move(incoming, lane, letter, this.bus.timers);
    const offer = (): void =>
      this.store(
        move,
        () => this.hold(incoming, OFFER_INTERVAL, offer),
        () => this.report(incoming, outcome, fate),
      );
    offer();
  }

  /** A broker flags what is released as redelivered, which would count as a lost worker. A fresh copy has no flag. */
  private giveBack(incoming: Incoming): void {
    const { link } = this.binding;
    if (!incoming.shared) return incoming.delivery.ack();
    const keepsPlace = this.binding.keepsOrder && this.workload.gateFor(incoming) === 'closed';
    if (!incoming.queue || !link.capabilities.redeliveryLimit || incoming.lost || keepsPlace)
      return incoming.delivery.release();
    const packet = incoming.run?.hasBegun
      ? withHeaders(incoming.packet, { [Header.deadline]: undefined })
      : incoming.packet;
    this.store(new Move(incoming, incoming.queue, packet, this.bus.timers), () => incoming.delivery.release());
  }

  /** Stores a message's next copy, and then acks the message. */
  private store(move: Move, onRefused: () => void, onStored?: () => Promise<RepeatableWrite | undefined>): void {
    const { incoming } = move;
    if (incoming.lost) return incoming.delivery.release();
    const stored = async (): Promise<void> => this.discard(incoming, await onStored?.());
    const refused = (error: unknown): void => {
      if (incoming.lost) return incoming.delivery.release();
      this.warn(
        () =>
          `${this.binding.name} cannot store a message of ${incoming.topic} again: ${withoutFullStop(errorText(error))}. ` +
          'Its retries and dead letters wait in this process until the broker takes them.',
      );
      onRefused();
    };
    this.track(incoming, move.store(this.bus.link.blocking).then(stored, refused));
  }

  /** For a message that will not run again as it is. A plain AMQP queue may have a dead-letter exchange of its own. */
  private discard(incoming: Incoming, unsent: RepeatableWrite | undefined): void {
    if (incoming.shared && !incoming.queue && incoming.delivery.reject) incoming.delivery.reject();
    else this.ackAfter(incoming, unsent);
  }

  /** Acks a message once the broker has its result. Until then it waits as a retry does, without a slot. */
  private ackAfter(incoming: Incoming, unsent: RepeatableWrite | undefined): void {
    // No prefetch limits plain broadcasts, so the result of one is dropped when this process has no room for it.
    if (!unsent || (!incoming.shared && !this.workload.hasRoomForDelay)) return incoming.delivery.ack();
    const refused = (error: unknown): void => {
      // A lasting refusal needs no report here: the next run meets it at its first offer, and fails with it.
      if (!mayPass(error) || incoming.lost || this.workload.isStopped) return this.giveBack(incoming);
      // Not `hold`, which may park it: messages whose offer is under way are not counted, so `hasRoomForDelay` cannot
      // be trusted here.
      this.workload.delay(incoming, OFFER_INTERVAL, offer, () => this.giveBack(incoming), unsent.bytes);
    };
    const offer = (): void =>
      this.track(
        incoming,
        unsent.offer(this.bus.link.blocking).then(() => incoming.delivery.ack(), refused),
      );
    if (incoming.lost) incoming.delivery.release();
    else this.hold(incoming, OFFER_INTERVAL, offer, unsent.bytes);
  }

  private hold(incoming: Incoming, delay: number, onDue: () => void, moreBytes?: number): void {
    if (this.workload.isStopped) return incoming.shared ? incoming.delivery.release() : incoming.delivery.ack();
    // A message that is not parked keeps its place in the prefetch, and that is what bounds the held ones.
    if (!incoming.shared) incoming.delivery.ack();
    else if (this.workload.hasRoomForDelay && !this.binding.keepsOrder) incoming.delivery.park?.();
    this.workload.delay(incoming, delay, onDue, () => this.giveBack(incoming), moreBytes);
  }

  private async report(
    incoming: Incoming,
    { error, reports }: Dead,
    fate: string,
  ): Promise<RepeatableWrite | undefined> {
    const tries = incoming.attempt > 1 ? ` after ${incoming.attempt} attempts` : '';
    const text = `${this.binding.name} failed on ${incoming.topic}${tries}: ${errorSummary(error)}.${fate}`;
    this.bus.link.settings.log.error(text, errorTrace(error));
    const answers = await Promise.all(reports.map((report) => report()));
    return answers.find((answer) => answer instanceof RepeatableWrite);
  }

  private track(incoming: Incoming, work: Promise<void>): void {
    const settlement = work.catch((fault: unknown) => {
      // Only a report can fail, and by then the message is safe.
      incoming.delivery.ack();
      process.emitWarning(
        `${this.binding.name} could not report a failure on ${incoming.topic}: ${errorSummary(fault)}`,
      );
    });
    void this.workload.underway.add(this.bus.settlements.add(settlement));
  }
}
