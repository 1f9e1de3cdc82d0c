import type { Delivery } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { runIsolated } from '../../util/async-scope.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Header, withHeaders } from '../envelope.js';
import { errorSummary, errorTrace } from '../error-report.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Binding } from './binding.js';
import { deadLetterOf } from './dead-letter.js';
import type { HeldJobs } from './held-jobs.js';
import type { Job } from './incoming.js';
import { Move } from './move.js';
import type { Dead, Outcome, Retry } from './outcome.js';
import { mayPass, OFFER_INTERVAL, RepeatableWrite } from './repeatable-write.js';
import type { Services } from './services.js';

export interface SettlerEvents {
  /** A job that waited in this process is due. */
  runAgain(job: Job): void;
  /** No settlement is under way any more. */
  wentIdle(): void;
}

/**
 * Acts on outcomes, and is the only place that acks a job. A job is acked only once its next copy and its
 * result are stored, so a crash in between repeats it and never loses it. While the broker stores nothing, the job waits here instead.
 */
export class Settler {
  /** How many settlements wait for the broker. */
  underway = 0;
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly binding: Binding,
    private readonly held: HeldJobs,
    private readonly services: Services,
    private readonly events: SettlerEvents,
  ) {
    this.warn = throttledWarning(services.settings.log);
  }

  settle(job: Job, outcome: Outcome): void {
    if (outcome.kind === 'done') this.ackAfter(job, outcome.unsent);
    else if (job.lost) job.delivery.release();
    else if (outcome.kind === 'retry') this.retry(job, outcome);
    // Its log line and its FAILURE result must not take on the async context of another message.
    else if (outcome.kind === 'dead') runIsolated(() => this.bury(job, outcome));
    else if (outcome.keepsPlace) release(job);
    else this.giveBack(job);
  }

  /** For a delivery that a pattern let through, but that is not meant for the handler. */
  ignore(delivery: Delivery): void {
    delivery.ack();
  }

  private retry(job: Job, { packet, lane, delay, staysHere }: Retry): void {
    const { link, timers } = this.services;
    job.becomeCopy(packet);
    if (staysHere)
      return this.held.closed ? this.giveBack(job) : this.held.add(job, delay, () => this.events.runAgain(job));
    if (!job.queue || !link.capabilities.delay) return this.hold(job, delay, () => this.events.runAgain(job));
    const move = new Move(job, { ...job.queue, lane }, packet, timers, delay);
    const offer = (): void =>
      this.store(move, () => {
        if (move.delayLeft === 0) this.events.runAgain(job);
        else this.hold(job, Math.min(move.delayLeft, OFFER_INTERVAL), offer);
      });
    offer();
  }

  private bury(job: Job, outcome: Dead): void {
    const { queue = this.binding.keepsFailuresOf } = job;
    if (!queue)
      return this.track(
        job,
        this.report(job, outcome, '').then((unsent) => this.discard(job, unsent)),
      );
    const [letter, lane] = [deadLetterOf(job, outcome.error), { ...queue, lane: 'dead' } as const];
    const fate = job.queue ? ` Kept as dead letter ${letter.messageId}.` : ` Kept in the queue ${queueName(lane)}.`;
    const move = new Move(job, lane, letter, this.services.timers);
    const offer = (): void =>
      this.store(
        move,
        () => this.hold(job, OFFER_INTERVAL, offer),
        () => this.report(job, outcome, fate),
      );
    offer();
  }

  /** A broker flags what is released as redelivered, which would count as a lost worker. A fresh copy has no flag. */
  private giveBack(job: Job): void {
    const { link, timers } = this.services;
    if (!job.shared) return job.delivery.ack();
    if (!job.queue || !link.capabilities.redeliveryLimit || job.lost) return job.delivery.release();
    const packet = job.context ? withHeaders(job.packet, { [Header.deadline]: undefined }) : job.packet;
    this.store(new Move(job, job.queue, packet, timers), () => job.delivery.release());
  }

  /** Stores a job's next copy, and then acks the job. */
  private store(move: Move, onRefused: () => void, onStored?: () => Promise<RepeatableWrite | undefined>): void {
    const { job } = move;
    if (job.lost) return job.delivery.release();
    const stored = async (): Promise<void> => this.discard(job, await onStored?.());
    const refused = (error: unknown): void => {
      if (job.lost) return job.delivery.release();
      this.warn(
        () =>
          `${this.binding.name} cannot store a message of ${job.topic} again: ${withoutFullStop(errorText(error))}. ` +
          'Its retries and dead letters wait in this process until the broker takes them.',
      );
      onRefused();
    };
    this.track(job, move.store(this.services.link.blocking).then(stored, refused));
  }

  /** For a job that will not run again as it is. A plain AMQP queue may have a dead-letter exchange of its own. */
  private discard(job: Job, unsent: RepeatableWrite | undefined): void {
    if (job.shared && !job.queue && job.delivery.reject) job.delivery.reject();
    else this.ackAfter(job, unsent);
  }

  /** Offers a result again until the broker takes it. Meanwhile the job waits as a retry does. */
  private ackAfter(job: Job, unsent: RepeatableWrite | undefined): void {
    // Nothing but the room in this process bounds the plain broadcasts that wait.
    if (!unsent || (!job.shared && !this.held.hasRoom)) return job.delivery.ack();
    const refused = (error: unknown): void => {
      // Another run comes to the same refusal at its first offer, and reports it.
      if (!mayPass(error) || job.lost || this.held.closed) return this.giveBack(job);
      // It is not parked now, when the room of those that are being offered only seems to be free.
      this.held.add(job, OFFER_INTERVAL, offer, unsent.bytes);
    };
    const offer = (): void =>
      this.track(
        job,
        unsent.offer(this.services.link.blocking).then(() => job.delivery.ack(), refused),
      );
    if (job.lost) job.delivery.release();
    else this.hold(job, OFFER_INTERVAL, offer, unsent.bytes);
  }

  private hold(job: Job, delay: number, onDue: () => void, moreBytes?: number): void {
    if (this.held.closed) return job.shared ? job.delivery.release() : job.delivery.ack();
    // A job that is not parked keeps its place in the prefetch, and that is what bounds the held ones.
    if (!job.shared) job.delivery.ack();
    else if (this.held.hasRoom || !this.services.link.capabilities.delay) job.delivery.park?.();
    this.held.add(job, delay, onDue, moreBytes);
  }

  private async report(job: Job, { error, reports }: Dead, fate: string): Promise<RepeatableWrite | undefined> {
    const tries = job.attempt > 1 ? ` after ${job.attempt} attempts` : '';
    const text = `${this.binding.name} failed on ${job.topic}${tries}: ${errorSummary(error)}.${fate}`;
    this.services.settings.log.error(text, errorTrace(error));
    const answers = await Promise.all(reports.map((report) => report()));
    return answers.find((answer) => answer instanceof RepeatableWrite);
  }

  private track(job: Job, work: Promise<void>): void {
    this.underway++;
    const settlement = work
      .catch((fault: unknown) => {
        // Only a report can fail, and by then the job is safe.
        job.delivery.ack();
        process.emitWarning(`${this.binding.name} could not report a failure on ${job.topic}: ${errorSummary(fault)}`);
      })
      .then(() => {
        if (--this.underway === 0) this.events.wentIdle();
      });
    this.services.settlements.add(settlement);
  }
}

function release({ delivery }: Job): void {
  delivery.park?.();
  delivery.release();
}
