import type { Packet, Queue } from '../../transports/transport.js';
import { Header, numberHeader, shortReason, withHeaders } from '../envelope.js';
import { RequeueMessage, UnrecoverableError } from '../errors.js';
import { errorText, stackOf } from '../text.js';
import type { Binding } from './binding.js';
import type { Job } from './job.js';
import { backoff } from './retry-policy.js';
import type { Services } from './services.js';

/** How long a packet rests before it goes back, when it can be neither run nor moved. */
const REST = 1_000;

/**
 * Decides where a job goes when its handler did not succeed. A packet is acknowledged only once its next copy is
 * stored, so a crash in between repeats it and never loses it. No method rejects.
 */
export class FailureHandler {
  constructor(
    private readonly binding: Binding,
    private readonly services: Services,
    /** Keeps the job in this process and runs it again after the delay; false when there is no room. */
    private readonly hold: (job: Job, delay: number) => boolean,
  ) {}

  async threw(job: Job, error: unknown): Promise<void> {
    if (job.abandoned) return job.giveBack();
    const { retry } = this.binding;
    if (error instanceof RequeueMessage) {
      if (await this.again(job, job.attempt, this.services.settings.requeueDelay)) return;
    } else if (job.attempt < retry.attempts && !(error instanceof UnrecoverableError)) {
      if (await this.again(job, job.attempt + 1, backoff(retry, job.attempt))) return;
    }
    await this.giveUp(job, error);
  }

  /** A broker tells only that a packet was out before, so the count of lost workers travels in a fresh copy. */
  async lostItsWorker(job: Job, queue: Queue): Promise<void> {
    const losses = (numberHeader(job.packet, Header.losses) ?? 0) + 1;
    const lane = this.services.quarantine.laneAfter(losses, queue);
    if (lane !== 'dead') {
      await this.move(job, { ...queue, lane }, withHeaders(job.packet, { [Header.losses]: losses }));
      return;
    }
    try {
      job.payload = job.decode(job.packet.body);
    } catch (error) {
      return this.giveUp(job, error);
    }
    const limit = this.services.quarantine.maxLosses;
    await this.giveUp(job, new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${limit}`));
  }

  async postpone(job: Job, queue: Queue): Promise<void> {
    await this.move(job, queue, job.packet, REST);
  }

  async giveUp(job: Job, error: unknown): Promise<void> {
    const { settings, observer, telemetry, link } = this.services;
    const { queue, attempt, delivery } = job;
    const reason = errorText(error);
    let fate = '';
    if (queue) {
      const letter = withHeaders(job.packet, {
        [Header.attempt]: attempt,
        [Header.reason]: shortReason(reason),
        [Header.failedAt]: Date.now(),
      });
      if (!(await this.store(job, { ...queue, lane: 'dead' }, letter))) return;
      fate = link.capabilities.inspection
        ? ` Kept as dead letter ${letter.messageId}.`
        : ` Dead letter: ${whole(letter)}`;
    }
    const tries = attempt > 1 ? ` after ${attempt} attempts` : '';
    settings.log.error(`${this.binding.name} failed on ${delivery.topic}${tries}: ${reason}.${fate}`, stackOf(error));
    telemetry?.failed(this.binding, delivery.topic, error);
    observer?.failed({
      handler: this.binding.name,
      topic: delivery.topic,
      message: job.payload,
      error,
      attempts: attempt,
    });
    await this.binding.answerer?.failed(job, reason);
    // A plain AMQP queue may have a dead-letter exchange of its own.
    if (job.shared && !queue && delivery.reject) delivery.reject();
    else delivery.ack();
  }

  private async again(job: Job, attempt: number, delay: number): Promise<boolean> {
    if (job.queue && this.services.link.capabilities.delay) {
      // A worker has taken it and lived, so neither the caller's deadline nor earlier losses count any more.
      const changes = { [Header.attempt]: attempt, [Header.deadline]: undefined, [Header.losses]: undefined };
      await this.move(job, { ...job.queue, lane: undefined }, withHeaders(job.packet, changes), Math.ceil(delay));
      return true;
    }
    if (!this.hold(job, delay)) return false;
    job.attempt = attempt;
    if (job.shared) job.delivery.park?.();
    else job.delivery.ack();
    return true;
  }

  private async move(job: Job, to: Queue, packet: Packet, delay = 0): Promise<void> {
    if (await this.store(job, to, packet, delay)) job.delivery.ack();
  }

  private async store(job: Job, to: Queue, packet: Packet, delay = 0): Promise<boolean> {
    try {
      await this.services.publisher.enqueue(to, packet, delay);
      return true;
    } catch (error) {
      this.services.settings.log.error(`${this.binding.name} leaves a message in its queue: ${errorText(error)}`);
      this.services.timers.after(REST, () => job.giveBack());
      return false;
    }
  }
}

/** Where the broker cannot list dead letters, the log is their only record. */
function whole({ body, headers, messageId, correlationId }: Packet): string {
  return JSON.stringify({ messageId, correlationId, headers, base64: Buffer.from(body).toString('base64') });
}
