import { parseQueueName, queueName } from '../../transport/queue-name.js';
import type { Packet, Queue } from '../../transport/connection.js';
import { isTaskResult } from '../../transport/topic-pattern.js';
import type { CapturedSubjects } from './captured-subjects.js';
import { declareDurable } from './durables.js';
import type { Groups } from './groups.js';
import { unfinishedOf } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import { captureOf, GROUPS, isGroup, ownQueue, pythonResultsOf, queueNameOf } from './names.js';
import { Mover, MOVER_PREFETCH } from './mover.js';
import { OrderedMover } from './ordered-mover.js';
import { Mark, pack, withId } from './packets.js';
import { copyToGroups } from './python/group-results.js';
import type { QueueReaders, RunningReader } from './queue-readers.js';

const ROOM_FOR_IDS = 256;
const COLLECT_POLL = 20;
const REPLICA_POLL = 1_000;
/** A node that is still setting its replica up may call a consumer missing or idle, so there is a second round. */
const DELAYS_AFTER_RAISE = [3_000, 15_000];

/**
 * Moves a group's broadcasts to its own queue, where they join its retries. A consumer on NATS 2.9 reads one subject,
 * and a worker cannot pull from two consumers for the same free slot.
 */
export class GroupRelay {
  constructor(
    private readonly js: JetStream,
    private readonly readers: QueueReaders,
    private readonly groups: Groups,
    private readonly captured: CapturedSubjects,
  ) {}

  start(group: Queue, needsOrder = false): RunningReader {
    const purpose = `collect the messages of ${queueName(group)}`;
    const mover = new Mover(this.js.socket, this.readers.localConsumers, purpose);
    const { subject, name } = captureOf(group);
    const inOrder = needsOrder ? new OrderedMover(mover, this.js, ownQueue(name)) : undefined;
    const ofTask = isTaskResult(group.topic);
    const internals = [
      this.readers.keep({
        purpose,
        prefetch: MOVER_PREFETCH,
        needsOrder,
        declare: () => this.groups.declare(group),
        take: (message, reader) => {
          const { packet, marks } = message;
          // Python's mirror of a result that also comes through the tasks' stream.
          if (ofTask && !marks?.[Mark.result]) return reader.ack(message);
          const store = (): Promise<unknown> => this.put(name, packet, message.receipt.id);
          if (inOrder) inOrder.move(message, reader, store);
          else void mover.move(message, reader, ownQueue(name).subject, store);
        },
      }),
    ];
    if (ofTask) {
      internals.push(
        this.readers.keep({
          purpose,
          prefetch: 1,
          declare: () => declareDurable(this.js, pythonResultsOf(group.topic)),
          take: (message, reader) =>
            void mover.move(message, reader, undefined, () =>
              copyToGroups(this.js, this.groups, group, message, this.put),
            ),
        }),
      );
    }

    // An operator, or a client that outlived its lock, may drop the subject and leave the consumer.
    let isRepairing = false;
    const repair = (): void => {
      if (isRepairing || this.captured.has(subject)) return;
      isRepairing = true;
      void Promise.allSettled([this.groups.repair(group)]).then(() => (isRepairing = false));
    };
    this.captured.onRead.add(repair);
    return {
      tried: Promise.all(internals.map(({ tried }) => tried)).then(() => undefined),
      stop: async () => {
        this.captured.onRead.delete(repair);
        await Promise.all(internals.map((internal) => internal.stop()));
      },
    };
  }

  /** Brings a group's backlog to its own queue. Resolves to whether that was done in time. */
  async collect(group: Queue, timeout: number, needsOrder = false): Promise<boolean> {
    const last = await this.js.lastSequence(GROUPS);
    const isBehind = async (): Promise<boolean> => {
      const info = await this.js.consumerInfo(captureOf(group));
      return info !== undefined && unfinishedOf(info) > 0 && info.ack_floor.stream_seq < last;
    };
    if (!(await isBehind())) return true;
    const relay = this.start(group, needsOrder);
    try {
      for (const deadline = performance.now() + timeout; await isBehind(); await this.js.socket.sleep(COLLECT_POLL)) {
        if (performance.now() > deadline) return false;
      }
      return true;
    } finally {
      await relay.stop();
    }
  }

  /**
   * NATS 2.15 gives a stream its new replicas well before its consumers. Meanwhile those replicas drop each broadcast,
   * as they see no consumer, and only the leader has it. So every group's backlog is moved out once that is over.
   */
  async collectAfterRaise(): Promise<void> {
    const { socket, replicas } = this.js;
    for (const delay of DELAYS_AFTER_RAISE) {
      await socket.sleep(delay);
      for (const group of (await this.groups.names()).map(queueNameOf).map(parseQueueName).filter(isGroup)) {
        while (!(await replicas.hasCopies(captureOf(group)))) await socket.sleep(REPLICA_POLL);
        await this.collect(group, Infinity, true);
      }
    }
  }

  private readonly put = async (name: string, packet: Packet, id: string): Promise<unknown> => {
    const { stream, subject } = ownQueue(name);
    // Another client's message may leave no room for ids. It then gets one from its place in the queue.
    const size = packet.body.length + (pack(packet)?.length ?? 0) + name.length + ROOM_FOR_IDS;
    if (size > this.js.socket.maxPayload!) return this.js.store(stream, subject, packet.body, pack(packet));
    return this.js.storeOnce(stream, subject, withId(packet, id), `${name}-${id}`);
  };
}
