import { failureHeaders } from '../../transport/dead-lane.js';
import { queueName } from '../../transport/queue-name.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { MqttSocket } from './socket.js';
import type { DeadLetters } from './dead-letters.js';
import type { Identity } from './identity.js';
import { QueueReader, type HeldMessage } from './queue-reader.js';
import {
  isTaskQueue,
  presenceTopic,
  privateShare,
  privateTopic,
  publicShare,
  publicTopic,
  queueAt,
  type Address,
} from './names.js';
import type { Peers } from './peers.js';
import type { Session } from './session.js';
import type { BrokerSubscription } from './subscriptions.js';

export interface ConsumerParts {
  /** Carries every publish, so that none waits behind a session that has stopped reading. */
  readonly main: MqttSocket;
  readonly peers: Peers;
  readonly deadLetters: DeadLetters;
  readonly session: Session;
  readonly identity: Identity;
  readonly settings: ConnectionSettings;
  /** Lets a drain wait for the work, and reports its failure. Never rejects. */
  track(work: Promise<void>): Promise<void>;
  /** Asks for a later look at a queue whose messages have nowhere to go yet. */
  sweepLater(): void;
}

/**
 * This worker's place in one queue's share. A broker never takes back what it gave a session, so a worker that
 * leaves publishes it again on the queue's private topic, and acknowledges it only then.
 */
export class SharedSubscription {
  readonly reader: QueueReader;
  idleSince = performance.now();
  /**
   * Where messages go that have no consumer here: to live workers, or as a last resort to any subscriber or the dead
   * letters.
   */
  private exit: 'peers' | 'anywhere' | undefined;
  /** Starts as true, since a resumed session may be in any share. */
  private inShare = true;
  private isReserved = false;
  private joined: Promise<void> | undefined;
  private presence: BrokerSubscription | undefined;
  private leaving: Promise<void> | undefined;
  /** Whether the broker confirms a message on the private topic even with no worker. */
  private hasCatchAll = false;

  constructor(
    private readonly address: Address,
    private readonly parts: ConsumerParts,
  ) {
    this.reader = new QueueReader(address, queueAt(address), () => this.passOn());
  }

  get hasLeft(): boolean {
    return !this.inShare;
  }

  /** Enters the share for a consumer that is yet to come, so that the queue collects from now on. */
  reserve(): Promise<void> {
    this.isReserved = true;
    return this.subscribe();
  }

  join(): Promise<void> {
    this.isReserved = false;
    this.exit = undefined;
    return (this.joined ??= this.enter());
  }

  /** The last worker of a durable session stays in the share, so that the queue goes on collecting. */
  leave(): Promise<void> {
    if (this.joined) this.idleSince = performance.now();
    if (this.presence) void this.parts.track(this.presence.end());
    this.joined = this.presence = undefined;
    return (this.leaving ??= this.handOver().finally(() => (this.leaving = undefined)));
  }

  /** Gets rid of the messages, even with no live worker to take them. */
  async abandon(): Promise<void> {
    if (this.exit === 'peers') return;
    await this.unsubscribe();
    this.hasCatchAll = await this.parts.peers.hasCatchAll(this.address);
    this.passOnTo('anywhere');
  }

  private async enter(): Promise<void> {
    await this.subscribe();
    if (!this.reader.consumed || this.presence) return;
    this.presence = this.parts.peers.answerOn(presenceTopic(this.address), () => this.reader.consumed);
    await this.presence.ready;
  }

  private async handOver(): Promise<void> {
    if (this.exit) return;
    if (!this.parts.identity.durable && !this.isReserved) await this.unsubscribe();
    // The session is another process's, or was never reached, so there is nothing to pass on.
    if (!this.parts.session.isOpen) return;
    if (!(await this.parts.peers.anyoneOn(presenceTopic(this.address)))) return this.parts.sweepLater();
    await this.unsubscribe();
    this.passOnTo('peers');
  }

  private async subscribe(): Promise<void> {
    this.inShare = true;
    await (await this.parts.session.open()).subscribe(this.filters(), this.address.key);
  }

  private async unsubscribe(): Promise<void> {
    if (this.reader.consumed || !this.inShare) return;
    this.inShare = false;
    await (await this.parts.session.open()).unsubscribe(this.filters());
  }

  private filters(): string[] {
    return [privateShare(this.address), ...(this.reader.queue.lane ? [] : [publicShare(this.address)])];
  }

  private passOnTo(exit: 'peers' | 'anywhere'): void {
    if (this.reader.consumed) return;
    this.exit = exit;
    this.passOn();
  }

  private passOn(): void {
    if (!this.exit) return this.parts.sweepLater();
    const lastResort = this.exit === 'anywhere';
    for (const held of this.reader.takeWaiting()) void this.parts.track(this.forward(held, lastResort));
  }

  private async forward(held: HeldMessage, lastResort: boolean): Promise<void> {
    const { packet, redelivered } = held;
    try {
      const taken = await this.parts.main.offer(privateTopic(this.address), packet, { redelivered });
      if (!taken && !lastResort) return await this.keep(held);
      if (!taken || (lastResort && this.hasCatchAll)) {
        const mayHaveWorker = taken || (await this.offerToPython(held));
        await this.keepAsDeadLetter(held, mayHaveWorker);
      }
      held.done();
    } catch (error) {
      this.exit = undefined;
      this.reader.push(held);
      throw error;
    }
  }

  /** Takes a message back that nobody took: the workers that answered have left since. */
  private async keep(held: HeldMessage): Promise<void> {
    if (this.exit === 'peers') this.exit = undefined;
    if (this.parts.identity.durable && !this.inShare) await this.subscribe();
    this.reader.push(held);
  }

  /** Python's workers know only the public topic. */
  private async offerToPython({ packet, redelivered }: HeldMessage): Promise<boolean> {
    if (this.parts.settings.pythonPackage === undefined || !isTaskQueue(this.address)) return false;
    return this.parts.main.offer(publicTopic(this.address.topic), packet, { redelivered });
  }

  /** Also for a message that a subscriber took, since that may have been only a listener. */
  private async keepAsDeadLetter({ packet }: HeldMessage, mayHaveWorker: boolean): Promise<void> {
    const { queue } = this.reader;
    const { body, messageId, correlationId } = packet;
    const reason = mayHaveWorker
      ? `No worker answered for ${queueName(queue)}. A subscriber took the message, and may or may not have run it`
      : `No worker is left for ${queueName(queue)}`;
    const headers = { ...packet.headers, ...failureHeaders(reason, Date.now()) };
    await this.parts.deadLetters.keep(queue, { body, headers, messageId, correlationId });
    const fix = this.parts.identity.durable ? 'Start a worker for it' : 'Set mqtt.clientId to let such messages wait';
    this.parts.settings.log.error(`${reason}. ${fix}. Kept as dead letter ${messageId}.`);
  }
}
