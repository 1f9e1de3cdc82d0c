import { errorText, withoutFullStop } from '../../util/error-text.js';
import { asPartial } from '../../transport/broker-fault.js';
import type { Packet, Queue } from '../../transport/connection.js';
import { isResultTopic, isTaskResult } from '../../transport/topic-pattern.js';
import type { CapturedSubjects } from './captured-subjects.js';
import { isTransient, isPermanentRefusal, Refusal, Unanswered } from './faults.js';
import { RETRY_FOR, RETRY_INTERVAL } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import type { KeptBroadcast } from './kept-broadcasts.js';
import { BROADCAST_ROOT, placeOf, Subject, TASK_ROOT, TASKS } from './names.js';
import { COPY_MARKS, Mark, pack } from './packets.js';

const RESULT_MARKS = { [Mark.result]: '1' };

/**
 * Stores tasks in their stream, and sends each broadcast once, on its core subject. Where the topic has a group, a stream
 * subscribes to that subject too, so a publisher that has not heard of the group yet still feeds it.
 */
export class Publisher {
  /** What this turn's publishes wait for, by subject. */
  private readonly batch = new Map<string, Promise<void>>();
  /** The bodies of results that reached the listeners and not the groups. */
  private readonly heard = new WeakSet<Uint8Array>();
  private resending: Promise<void> | undefined;
  private latest = { topic: '', subject: '', isResult: false };

  constructor(
    private readonly js: JetStream,
    private readonly captured: CapturedSubjects,
  ) {
    captured.onRead.add(() => this.resendKept());
  }

  publish(topic: string, packet: Packet, transient: boolean, offers?: number): Promise<void> {
    if (this.captured.isCurrent) return this.send(topic, packet, transient, offers);
    return this.captured.read().then(() => this.send(topic, packet, transient, offers));
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return this.js.store(TASKS, TASK_ROOT + topic, packet.body, pack(packet)).then(() => undefined);
  }

  async enqueue(queue: Queue, packet: Packet): Promise<void> {
    const { stream, subject } = placeOf(queue);
    await this.js.store(stream, subject, packet.body, pack(packet, stream === TASKS ? COPY_MARKS : undefined));
  }

  /** Before closing, tries once more to deliver the kept broadcasts to their groups. */
  async flush(): Promise<void> {
    if (this.js.socket.memory.kept.size > 0) await this.captured.lookAgain();
    await this.resending;
  }

  private send(topic: string, packet: Packet, transient: boolean, offers: number | undefined): Promise<void> {
    const { socket } = this.js;
    // Building the subject anew for each message, and hashing it for the look-ups below, costs 6% of the broadcasts.
    if (this.latest.topic !== topic) {
      this.latest = { topic, subject: BROADCAST_ROOT + topic, isResult: isTaskResult(topic) };
    }
    const { subject, isResult } = this.latest;
    if (offers !== undefined && this.captured.has(subject)) return this.offer(subject, packet, offers);
    if (!transient && this.captured.has(subject)) return this.storeForGroups(topic, packet, isResult);
    const headers = pack(packet, isResult ? RESULT_MARKS : undefined);
    if (!transient && this.captured.unlisted === 'silent') socket.memory.kept.add(topic, packet);
    // Python acks a task's result, and logs errors unless it has a reply subject.
    socket.send(subject, packet.body, headers, isResult ? Subject.nowhere : undefined);
    let confirmed = this.batch.get(subject);
    if (!confirmed) {
      if (this.batch.size === 0) socket.atTurnEnd(() => this.batch.clear());
      confirmed = transient ? socket.sync(subject) : this.confirm(subject);
      this.batch.set(subject, confirmed);
    }
    return confirmed;
  }

  /** Listeners hear a result even if a full stream refuses it. The worker's further tries go as copies, which they skip. */
  private storeForGroups(topic: string, packet: Packet, isOfTask: boolean): Promise<void> {
    const [subject, marks] = [this.latest.subject, isOfTask ? RESULT_MARKS : undefined];
    if (!isResultTopic(topic)) return this.store(subject, packet.body, pack(packet));
    const headers = pack(packet, this.heard.has(packet.body) ? { ...marks, ...COPY_MARKS } : marks);
    return this.store(subject, packet.body, headers).catch((error: unknown) => {
      this.heard.add(packet.body);
      throw error;
    });
  }

  /** The same for the outbox, which counts the offers. */
  private offer(subject: string, packet: Packet, offers: number): Promise<void> {
    if (offers > 0) return this.store(subject, packet.body, pack(packet, COPY_MARKS));
    return this.store(subject, packet.body, pack(packet)).catch((error: Error) => {
      throw error instanceof Refusal || error instanceof Unanswered ? asPartial(error) : error;
    });
  }

  private async store(subject: string, body: Uint8Array, headers: string | undefined): Promise<void> {
    for (const deadline = performance.now() + RETRY_FOR; ; await this.js.socket.sleep(RETRY_INTERVAL)) {
      try {
        await this.js.requests.send(subject, body, headers, this.captured.unlisted && Subject.groupsBarrier);
        break;
      } catch (error) {
        if (!isTransient(error)) throw error;
        // All is well if the last group has just been deleted. Otherwise listeners hear it again, with the same id.
        await this.captured.refresh();
        if (!this.captured.has(subject)) break;
        if (performance.now() > deadline) throw error;
      }
    }
    await this.captured.confirmRunning();
  }

  private resendKept(): void {
    const { memory, settings } = this.js.socket;
    const { kept } = memory;
    if (this.captured.unlisted === 'silent' || this.resending || kept.size + kept.missed === 0) return;
    if (kept.missed > 0 && this.captured.has(Subject.groupsBarrier)) {
      settings.log.error(
        `Groups may have missed ${kept.missed} broadcasts while JetStream did not answer. Set nats.domain, so that they wait.`,
      );
    }
    kept.missed = 0;
    const resent = kept.all.map((broadcast) => this.resend(broadcast));
    this.resending = Promise.all(resent).then(() => (this.resending = undefined));
  }

  /** Listeners have heard it, so it goes as a copy. Never rejects. */
  private async resend(broadcast: KeptBroadcast): Promise<void> {
    const { socket } = this.js;
    const { topic, packet } = broadcast;
    const subject = BROADCAST_ROOT + topic;
    try {
      const marks = { ...COPY_MARKS, ...(isTaskResult(topic) && RESULT_MARKS) };
      if (this.captured.has(subject)) await this.store(subject, packet.body, pack(packet, marks));
    } catch (error) {
      // It stays for the next connection, or the next reading of the list.
      if (socket.failure || !isPermanentRefusal(error)) return;
      socket.settings.log.error(`Groups miss a broadcast of ${topic}: ${withoutFullStop(errorText(error))}.`);
    }
    socket.memory.kept.delete(broadcast);
  }

  /** If a group was declared meanwhile, its notice arrives before the server's answer. The stream must then confirm too. */
  private async confirm(subject: string): Promise<void> {
    const { readAt } = this.captured;
    await this.js.socket.sync(subject);
    const { changes } = this.captured;
    if (changes === readAt) return;
    while (this.captured.readAt < changes) await this.captured.read();
    // A stream stores in order, so its answer to this covers what was sent before.
    if (this.captured.has(subject)) await this.js.request(Subject.groupsBarrier);
  }
}
