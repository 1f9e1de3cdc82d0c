import { Header, ownHeaders, userHeaders } from '../../bus/common/envelope.js';
import { jobRoutingOf } from '../../bus/publish/job-routing.js';
import { messageQueueOf, resultQueueOf } from '../../bus/queues/queue-source.js';
import { ConfigurationError } from '../../errors.js';
import type { AppBus } from '../../features/index.js';
import { newJobOf } from '../../features/jobs/stored.js';
import { DecodeError, type Message } from '../../message/index.js';
import { jobStoreOf, type Rank } from '../../store/jobs.js';
import type { Connection, Packet, Queue } from '../../transport/connection.js';
import { isResultTopic } from '../../transport/topic-pattern.js';
import { errorText } from '../../util/error-text.js';
import { show } from '../../util/text.js';
import { isJobQueue } from '../jobs.js';
import { withoutResultSuffix, type AnyQueue } from '../typed-queues.js';
import type { Tally } from './tally.js';

/** The features' headers, such as a turn of a rate limit, hold only in the old queue. */
const KEPT_HEADERS = new Set<string>(Object.values(Header));

/** The queue of a known type that a move stores in. */
export class Destination {
  private readonly decode: (body: Uint8Array) => unknown;

  constructor(
    private readonly bus: AppBus,
    private readonly handle: AnyQueue,
    private readonly tally: Tally,
  ) {
    const [{ topics }, { topic, group }] = [bus, handle.queue];
    const type = topics.typeOf(withoutResultSuffix(topic))!;
    const source = isResultTopic(topic) ? resultQueueOf(topics, type, group!) : messageQueueOf(topics, type, group);
    this.decode = source.decode;
  }

  /** Whether it decodes as a worker would read it. The tally counts those that do not. */
  accepts({ body }: Packet): boolean {
    try {
      this.decode(body);
      return true;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.tally.unreadable++;
      this.tally.firstFault ??= errorText(error);
      return false;
    }
  }

  /** Calls reach the queue in order. */
  put(original: Packet, { delay = 0, rank = 1 }: { delay?: number; rank?: Rank } = {}): Promise<void> {
    const { queue } = this.handle;
    const kept = Object.entries(ownHeaders(original)).filter(([name]) => KEPT_HEADERS.has(name));
    const { body, messageId, correlationId } = original;
    const packet = {
      body,
      messageId,
      correlationId,
      headers: { ...userHeaders(original), ...Object.fromEntries(kept) },
    };
    if (isJobQueue(this.handle)) return this.start(queue, packet, delay, rank);
    return this.write((connection) =>
      delay > 0 ? connection.delays!.enqueue(queue, packet, delay) : connection.enqueue(queue, packet),
    );
  }

  keepDead(packet: Packet): Promise<void> {
    return this.write((connection) => connection.enqueue({ ...this.handle.queue, lane: 'dead' }, packet));
  }

  private write(operation: (connection: Connection) => Promise<void>): Promise<void> {
    const { link } = this.bus;
    return link.call(this.handle.name, 0, async (connection) => {
      link.refuseRisks(connection, 'writer');
      await operation(connection);
    });
  }

  /** It keeps its id, so a repeated move starts it once. */
  private async start({ topic }: Queue, packet: Packet, delay: number, rank: Rank): Promise<void> {
    const message = this.decode(packet.body) as Message;
    const routing = { ...jobRoutingOf(message, { delay, messageId: packet.messageId! }), rank };
    const link = this.bus.store.linkForJobs(topic);
    const { found } = await link.call(topic, 0, async (connection) => {
      link.refuseRisks(connection, 'writer');
      return jobStoreOf(connection).start([newJobOf({ topic, routing, packet })]);
    });
    if (found[0] && Buffer.compare(found[0].body, packet.body) !== 0) {
      throw new ConfigurationError(
        `${topic} has another job with the id ${show(packet.messageId)}, so this one stays. Move again once that is removed.`,
      );
    }
  }
}
