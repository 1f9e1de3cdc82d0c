import { Underway } from '../../util/underway.js';
import { isBrokerFault } from '../../transport/broker-fault.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Intake, Queue, Receiver } from '../../transport/connection.js';
import type { MqttSocket } from './socket.js';
import type { Dial } from './dial.js';
import type { DeadLetters } from './dead-letters.js';
import { clientIdInUse } from './faults.js';
import type { Identity } from './identity.js';
import { SharedSubscription, type ConsumerParts } from './shared-subscription.js';
import { addressOf, memberTopic, peerTopic, type Address } from './names.js';
import type { Peers } from './peers.js';
import { MAX_HELD_BYTES, Session, WINDOW } from './session.js';
import { WindowCheck } from './window-check.js';

const SWEEP_INTERVAL = 1_000;

/** The queues of one connection: those that it consumes, and those that its session merely holds messages of. */
export class Consumers implements ConsumerParts {
  readonly session: Session;
  private readonly shares = new Map<string, SharedSubscription>();
  private readonly working = new Underway();
  private windowCheck: WindowCheck | undefined;
  private sweepTimer: NodeJS.Timeout | undefined;
  private reported: string | undefined;
  private everTracked = 0;
  private state: 'open' | 'closing' | 'destroyed' = 'open';

  constructor(
    readonly main: MqttSocket,
    readonly peers: Peers,
    readonly deadLetters: DeadLetters,
    dial: Dial,
    readonly identity: Identity,
    readonly settings: ConnectionSettings,
    private readonly lost: (cause: Error) => void,
  ) {
    this.session = new Session(dial, identity, {
      readerAt: (address) => this.shareAt(address).reader,
      opening: () => (identity.durable && !identity.isBorrowed ? this.lockSession() : undefined),
      firstOpened: () => {
        if (this.state !== 'destroyed') this.windowCheck = new WindowCheck(dial, settings);
      },
      lost,
    });
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    const share = this.shareAt(addressOf(queue));
    const consumer = { receiver, prefetch, held: 0 };
    share.reader.queue = queue;
    const joined = share.join();
    share.reader.add(consumer);
    let stopped: Promise<void> | undefined;
    const stop = async (): Promise<void> => {
      share.reader.remove(consumer);
      if (share.reader.consumed || this.state !== 'open') return;
      await this.track(share.leave());
      await this.drain().catch((error: unknown) => this.report(error));
    };
    try {
      await joined;
    } catch (error) {
      this.failUnlessRefused(error);
      void stop();
      throw error;
    }
    return { stop: () => (stopped ??= stop()) };
  }

  declare(queue: Queue): Promise<void> {
    const share = this.shareAt(addressOf(queue));
    share.reader.queue = queue;
    return share.reserve().catch((error: unknown) => {
      this.failUnlessRefused(error);
      throw error;
    });
  }

  consumes(address: Address): boolean {
    return this.shareAt(address).reader.consumed;
  }

  /** Takes a borrowed session out of these queues, and passes on whatever has a live worker. */
  async vacate(addresses: readonly Address[]): Promise<void> {
    for (const address of addresses) this.shareAt(address);
    await this.session.open();
    await this.close();
  }

  track(work: Promise<void>): Promise<void> {
    this.everTracked++;
    return this.working.add(work.catch((error: unknown) => this.report(error)));
  }

  sweepLater(): void {
    if (this.state === 'open') this.sweepTimer ??= setTimeout(() => this.sweep(), SWEEP_INTERVAL).unref();
  }

  async close(): Promise<void> {
    if (this.state === 'open') this.state = 'closing';
    clearTimeout(this.sweepTimer);
    for (const { reader } of this.shares.values()) reader.recall();
    await this.settleAll((share) => share.leave());
    if (!this.identity.durable) {
      // Twice, as the first round only finds out that the workers who answered have left too.
      await this.settleAll((share) => share.abandon());
      await this.settleAll((share) => share.abandon());
    } else await this.withdrawNotes();
    await this.session.close();
  }

  destroy(cause: Error): void {
    this.state = 'destroyed';
    clearTimeout(this.sweepTimer);
    this.windowCheck?.stop();
    this.session.destroy(cause);
    for (const { reader } of this.shares.values()) reader.clear();
  }

  /** Only a refusal is one queue's own trouble. Anything else means that the session's socket failed. */
  private failUnlessRefused(error: unknown): void {
    if (!isBrokerFault(error)) this.lost(error as Error);
  }

  /** Refuses a client id that a live process uses. The broker would hang up on that process, and give us its session. */
  private async lockSession(): Promise<void> {
    const { clientId } = this.identity;
    const topic = peerTopic('holder', clientId);
    if (await this.peers.anyoneOn(topic)) throw clientIdInUse(clientId);
    await this.peers.answerOn(topic, () => this.session.isOpen).ready;
  }

  /**
   * If the session still holds a message, the broker may have more for it. Its notes then stay, so that a `Rescuer`
   * finds it.
   */
  private async withdrawNotes(): Promise<void> {
    const shares = [...this.shares.values()];
    if (!this.main.canRetain || shares.some(({ reader }) => reader.size > 0)) return;
    const topics = shares
      .filter(({ hasLeft }) => hasLeft)
      .map(({ reader }) => memberTopic(reader.address, this.identity.clientId));
    await Promise.all(topics.map((topic) => this.main.clearRetained(topic)));
  }

  private shareAt(address: Address): SharedSubscription {
    const name = `${address.key} ${address.topic}`;
    let share = this.shares.get(name);
    if (!share) this.shares.set(name, (share = new SharedSubscription(address, this)));
    return share;
  }

  /** Also covers the queues that first show up while the session drains. */
  private async settleAll(step: (share: SharedSubscription) => Promise<void>): Promise<void> {
    for (let done = 0; done < this.shares.size;) {
      const shares = [...this.shares.values()].slice(done);
      done += shares.length;
      for (const share of shares) void this.track(step(share));
      await this.drain();
    }
  }

  /** Each ack lets the broker send more, so the session is empty only when a round trip brings nothing to pass on. */
  private async drain(): Promise<void> {
    let before: number;
    do {
      before = this.everTracked;
      await this.working.ended();
      await this.session.ping();
    } while (this.everTracked > before);
  }

  /** Looks for other workers for the queues that nobody consumes here. One that fills the shared buffer is abandoned. */
  private sweep(): void {
    this.sweepTimer = undefined;
    const shares = [...this.shares.values()];
    const idle = shares.filter(({ reader }) => !reader.consumed && reader.size > 0);
    const count = idle.reduce((sum, { reader }) => sum + reader.size, 0);
    const bytes = idle.reduce((sum, { reader }) => sum + reader.waitingBytes, 0);
    const blocking =
      (count >= WINDOW / 2 || bytes >= MAX_HELD_BYTES / 2) && shares.some(({ reader }) => reader.consumed);
    for (const share of idle) {
      const overdue = blocking && performance.now() - share.idleSince > this.settings.lease;
      void this.track(share.leave().then(() => (overdue ? share.abandon() : undefined)));
    }
  }

  private report(error: unknown): void {
    const { message } = error as Error;
    if (this.state === 'destroyed' || message === this.reported) return;
    this.reported = message;
    this.settings.log.warn(`Cannot pass waiting messages on to other MQTT workers: ${message}`);
  }
}
