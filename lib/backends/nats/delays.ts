import type { HeldMessage } from './held.js';
import type { Packet } from '../../transport/connection.js';
import { declareDurable } from './durables.js';
import type { JetStream } from './jetstream.js';
import { delaysOf, dueIdOf, streamOf, type Place } from './names.js';
import { Mover, MOVER_PREFETCH } from './mover.js';
import { COPY_MARKS, Mark, pack, withId } from './packets.js';
import { nakBody, type QueueReader } from './queue-reader.js';
import type { QueueReaders } from './queue-readers.js';
import { ServerClock } from './server-clock.js';

const PURPOSE = 'move delayed messages to their queues';

/**
 * Each delayed nak pushes the server's timer 10 ms back, so a steady trickle would keep it from ever firing.
 * All processes send theirs together, on these steps of the server's clock.
 */
const NAK_STEP = 50;

/**
 * Delayed packets wait in a stream of their own, where they count against no queue's limits. Any connection that
 * works with queues takes each one, naks it until it is due, and then moves it to its queue.
 */
export class DelayedPackets {
  private readonly place: Place;
  private readonly clock: ServerClock;
  private readonly mover: Mover;
  /** When each is due, by the subject that settles it. Emptied every step. */
  private readonly early = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;
  private started = false;

  constructor(
    private readonly js: JetStream,
    private readonly readers: QueueReaders,
  ) {
    this.place = delaysOf(js.socket.settings.prefix);
    this.mover = new Mover(js.socket, readers.localConsumers, PURPOSE);
    this.clock = new ServerClock(js, this.place);
    js.socket.onEnd.add(() => clearTimeout(this.timer));
  }

  async hold(destination: Place, packet: Packet, delay: number): Promise<void> {
    const marks = { [Mark.delay]: String(Math.ceil(delay)), [Mark.destination]: destination.subject };
    // A packet is not confirmed if its queue would be refused when it is due.
    await this.js.declare(destination.stream);
    await this.js.store(this.place.stream, this.place.subject, packet.body, pack(packet, marks));
    this.start();
  }

  start(): void {
    if (this.started) return;
    this.started = true;
    this.readers.keep({
      purpose: PURPOSE,
      prefetch: MOVER_PREFETCH,
      declare: () => declareDurable(this.js, this.place),
      take: (message, reader) => this.take(message, reader),
    });
  }

  /** Starts only if something was ever delayed under this prefix. */
  async resume(): Promise<void> {
    const info = await this.js.streamInfo(this.place.stream, this.place.subject);
    if (info?.state.subjects?.[this.place.subject]) this.start();
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const { now } = this.clock;
    for (const [subject, due] of this.early) this.js.socket.send(subject, nakBody(due - now));
    this.early.clear();
  }

  private take(message: HeldMessage, reader: QueueReader): void {
    if (this.clock.isSet) return this.moveIfDue(message, reader);
    this.clock.set().then(
      () => this.moveIfDue(message, reader),
      () => reader.nak(message, NAK_STEP),
    );
  }

  private moveIfDue(message: HeldMessage, reader: QueueReader): void {
    const { packet, marks } = message;
    const { storedAt, id } = message.receipt;
    const due = storedAt + Number(marks?.[Mark.delay]);
    if (due > this.clock.now) {
      reader.letGo(message);
      this.early.set(message.reply, due);
      this.timer ??= setTimeout(() => this.flush(), NAK_STEP - (this.clock.now % NAK_STEP));
      return;
    }
    const subject = marks?.[Mark.destination] ?? '';
    const stream = streamOf(subject);
    if (!stream) {
      this.js.socket.settings.log.warn(`Dropping a message on ${this.place.subject} that names no queue.`);
      return reader.ack(message);
    }
    const store = (): Promise<void> => this.js.storeOnce(stream, subject, withId(packet, id), dueIdOf(id), COPY_MARKS);
    void this.mover.move(message, reader, subject, store);
  }
}
