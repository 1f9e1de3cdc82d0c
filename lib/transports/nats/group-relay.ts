import type { Msg } from '@nats-io/transport-node';
import { queueName } from '../queue-name.js';
import type { Packet, Queue } from '../transport.js';
import type { CapturedSubjects } from './captured-subjects.js';
import { declareDurable } from './durables.js';
import type { Groups } from './groups.js';
import type { JetStream } from './jetstream.js';
import { captureOf, isTaskResult, ownQueue, pythonResultsOf } from './layout.js';
import { Mover, MOVER_PREFETCH } from './mover.js';
import { Mark, pack, receiptOf, unpack, withId } from './packets.js';
import type { Readers, RunningChore } from './readers.js';

/**
 * Moves a group's broadcasts to its own queue, where they join its retries. A consumer on NATS 2.9 reads one subject,
 * and a worker cannot offer the same free slot to two.
 */
export class GroupRelay {
  constructor(
    private readonly js: JetStream,
    private readonly readers: Readers,
    private readonly groups: Groups,
    private readonly captured: CapturedSubjects,
  ) {}

  start(group: Queue): RunningChore {
    const purpose = `collect the messages of ${queueName(group)}`;
    const mover = new Mover(this.js.session, purpose);
    const { subject, name } = captureOf(group);
    const ofTask = isTaskResult(group.topic);
    const chores = [
      this.readers.keep({
        purpose,
        prefetch: MOVER_PREFETCH,
        declare: () => this.groups.declare(group),
        take: (message, reader) => {
          const { packet, marks } = unpack(message);
          // Python's mirror of a result that also comes through the tasks' stream.
          if (ofTask && !marks?.[Mark.result]) return reader.ack(message);
          void mover.move(message, reader, () => this.put(name, packet, receiptOf(message).id));
        },
      }),
    ];
    if (ofTask) {
      chores.push(
        this.readers.keep({
          purpose,
          prefetch: 1,
          declare: () => declareDurable(this.js, pythonResultsOf(group.topic)),
          take: (message, reader) => void mover.move(message, reader, () => this.fanOut(group, message)),
        }),
      );
    }

    // An operator, or a client that outlived its lock, may drop the subject and leave the consumer.
    let mending = false;
    const mend = (): void => {
      if (mending || this.captured.has(subject)) return;
      mending = true;
      void Promise.allSettled([this.groups.mend(group)]).then(() => (mending = false));
    };
    this.captured.onRead.add(mend);
    return {
      tried: Promise.all(chores.map(({ tried }) => tried)).then(() => undefined),
      stop: async () => {
        this.captured.onRead.delete(mend);
        await Promise.all(chores.map((chore) => chore.stop()));
      },
    };
  }

  /** The tasks' stream allows one consumer on a subject, so whoever takes a result of Python's serves every group. */
  private async fanOut(group: Queue, message: Msg): Promise<void> {
    const { packet } = unpack(message);
    const { id, storedAt } = receiptOf(message);
    const copies = (await this.groups.namesOn(group.topic)).map(async (name) => {
      const info = await this.js.consumerInfo({ ...captureOf(group), name });
      // Python's stream may hold results from long before the group.
      if (info && Date.parse(info.created) <= storedAt) await this.put(name, packet, id);
    });
    await Promise.all(copies);
  }

  private put(name: string, packet: Packet, id: string): Promise<unknown> {
    const { stream, subject } = ownQueue(name);
    return this.js.store(stream, subject, packet.body, pack(withId(packet, id), { [Mark.once]: `${name}-${id}` }));
  }
}
