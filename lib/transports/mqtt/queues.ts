import { isBrokerFault } from '../broker-fault.js';
import type { TransportSettings } from '../transport-settings.js';
import type { Intake, Queue, Receiver } from '../transport.js';
import type { Channel } from './channel.js';
import type { Dial } from './dialer.js';
import type { Identity } from './identity.js';
import { Membership, type Surroundings } from './membership.js';
import { addressOf, type Address } from './names.js';
import { Peers } from './peers.js';
import { MAX_HELD_BYTES, Session, WINDOW } from './session.js';
import type { Subscriptions } from './subscriptions.js';

const SWEEP_INTERVAL = 1_000;

/** The queues of one connection: those that it consumes, and those that its session merely holds messages of. */
export class Queues implements Surroundings {
  readonly peers: Peers;
  readonly session: Session;
  private readonly members = new Map<string, Membership>();
  private readonly working = new Set<Promise<void>>();
  private sweeper: NodeJS.Timeout | undefined;
  private reported: string | undefined;
  private everTracked = 0;
  private closing = false;
  private destroyed = false;

  constructor(
    readonly main: Channel,
    subscriptions: Subscriptions,
    dial: Dial,
    readonly identity: Identity,
    readonly settings: TransportSettings,
    private readonly lost: (cause: Error) => void,
  ) {
    this.peers = new Peers(main, subscriptions);
    this.session = new Session(dial, identity, {
      lineAt: (address) => this.memberAt(address).line,
      opening: () => (settings.mqtt.clientId === undefined ? undefined : this.peers.claim(identity)),
      lost,
    });
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    const member = this.memberAt(addressOf(queue));
    const consumer = { receiver, free: prefetch };
    member.line.queue = queue;
    const joined = member.join();
    member.line.add(consumer);
    let stopped: Promise<void> | undefined;
    const stop = async (): Promise<void> => {
      member.line.remove(consumer);
      if (member.line.consumed || this.closing) return;
      await this.track(member.leave());
      await this.drain().catch((error: unknown) => this.report(error));
    };
    try {
      await joined;
    } catch (error) {
      // Only a refusal is this queue's own trouble. Anything else means that the session's socket failed.
      if (!isBrokerFault(error)) this.lost(error as Error);
      void stop();
      throw error;
    }
    return { stop: () => (stopped ??= stop()) };
  }

  track(work: Promise<unknown>): Promise<void> {
    const tracked: Promise<void> = work
      .catch((error: unknown) => this.report(error))
      .then(() => void this.working.delete(tracked));
    this.working.add(tracked);
    this.everTracked++;
    return tracked;
  }

  stranded(): void {
    if (!this.closing) this.sweeper ??= setTimeout(() => this.sweep(), SWEEP_INTERVAL).unref();
  }

  async close(): Promise<void> {
    this.closing = true;
    clearTimeout(this.sweeper);
    for (const { line } of this.members.values()) line.recall();
    await this.settleAll((member) => member.leave());
    if (!this.identity.durable) {
      // Twice, as the first round only finds out that the workers who answered have left too.
      await this.settleAll((member) => member.abandon());
      await this.settleAll((member) => member.abandon());
    }
    await this.session.close();
  }

  destroy(cause: Error): void {
    this.closing = this.destroyed = true;
    clearTimeout(this.sweeper);
    this.session.destroy(cause);
    this.peers.destroy();
    for (const { line } of this.members.values()) line.clear();
  }

  private memberAt(address: Address): Membership {
    const name = `${address.key} ${address.topic}`;
    let member = this.members.get(name);
    if (!member) this.members.set(name, (member = new Membership(address, this)));
    return member;
  }

  /** Also covers the queues that first show up while the session drains. */
  private async settleAll(step: (member: Membership) => Promise<void>): Promise<void> {
    for (let done = 0; done < this.members.size;) {
      const members = [...this.members.values()].slice(done);
      done += members.length;
      for (const member of members) void this.track(step(member));
      await this.drain();
    }
  }

  /** Each ack lets the broker send more, so the session is empty only when a round trip brings nothing to pass on. */
  private async drain(): Promise<void> {
    let before: number;
    do {
      before = this.everTracked;
      await Promise.all(this.working);
      await this.session.ping();
    } while (this.everTracked > before);
  }

  /** Looks for workers for the queues that nobody consumes here, and gives up on those that block the others. */
  private sweep(): void {
    this.sweeper = undefined;
    const members = [...this.members.values()];
    const idle = members.filter(({ line }) => !line.consumed && line.size > 0);
    const count = idle.reduce((sum, { line }) => sum + line.size, 0);
    const bytes = idle.reduce((sum, { line }) => sum + line.waitingBytes, 0);
    const blocking = (count >= WINDOW / 2 || bytes >= MAX_HELD_BYTES / 2) && members.some(({ line }) => line.consumed);
    for (const member of idle) {
      const overdue = blocking && performance.now() - member.idleSince > this.settings.lease;
      void this.track(member.leave().then(() => (overdue ? member.abandon() : undefined)));
    }
  }

  private report(error: unknown): void {
    const { message } = error as Error;
    if (this.destroyed || message === this.reported) return;
    this.reported = message;
    this.settings.log.warn(`Cannot pass waiting messages on to other MQTT workers: ${message}`);
  }
}
