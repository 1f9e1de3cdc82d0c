import { errorText, withoutFullStop } from '../../util/error-text.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Consumers } from './consumers.js';
import type { Identity } from './identity.js';
import { memberTopic, peerTopic, type Address } from './names.js';
import type { Subscriptions } from './subscriptions.js';

const CALLS_PER_LEASE = 4;

/** Another worker's session, as its retained notes tell of it. */
interface Member {
  /** By the topic of the note. */
  readonly queues: Map<string, Address>;
  sessionExpiry: number;
  /** The calls that the broker has taken since the worker last answered one. */
  unanswered: number;
  isReported: boolean;
}

/**
 * The broker goes on giving a session its share of a queue after its worker has died, fallen silent, or was replaced under
 * another id. So each worker leaves a retained note of its queues, and calls the others. When one has not answered for a
 * lease, a live worker resumes its session, which ends its connection, and passes its messages on.
 */
export class Rescuer {
  private readonly watched = new Map<string, Promise<unknown>>();
  private readonly members = new Map<string, Member>();
  private timer: NodeJS.Timeout | undefined;
  private borrowed: Consumers | undefined;
  private isRescuing = false;
  private isStopped = false;

  constructor(
    private readonly own: Consumers,
    private readonly subscriptions: Subscriptions,
    private readonly settings: ConnectionSettings,
    private readonly borrow: (identity: Identity) => Consumers,
  ) {}

  /** Leaves this worker's note for a queue, and follows those of the others. */
  async watch(address: Address): Promise<void> {
    const { identity, main } = this.own;
    if (!identity.durable || !main.canRetain) return;
    const filter = memberTopic(address, '+');
    if (!this.watched.has(filter)) {
      const notes = this.subscriptions.add(
        filter,
        ({ topic, payload }) => this.read(address, topic, Number(payload)),
        true,
      );
      this.watched.set(filter, notes.ready);
      // The next consumer asks again, and the caller gets the refusal below.
      notes.ready.catch(() => this.watched.delete(filter));
    }
    await Promise.all([this.watched.get(filter), this.leaveNote(address)]);
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
    this.borrowed?.destroy(connectionClosed());
  }

  private leaveNote(address: Address): Promise<void> {
    const { identity, main } = this.own;
    const note = { body: Buffer.from(String(identity.sessionExpiry)) };
    return main.publish(memberTopic(address, identity.clientId), note, { retained: true });
  }

  /** An empty note withdraws the one before. */
  private read(address: Address, topic: string, sessionExpiry: number): void {
    const clientId = topic.slice(topic.lastIndexOf('/') + 1);
    if (clientId === this.own.identity.clientId) {
      // A rescuer has withdrawn this worker's note just as it came back. If writing it again fails, the next connection does it.
      if (sessionExpiry === 0 && !this.isStopped) void Promise.allSettled([this.leaveNote(address)]);
      return;
    }
    const queues = this.members.get(clientId)?.queues ?? new Map<string, Address>();
    if (sessionExpiry > 0) {
      this.members.set(clientId, {
        queues: queues.set(topic, address),
        sessionExpiry,
        unanswered: 0,
        isReported: false,
      });
      this.callLater();
    } else if (queues.delete(topic) && queues.size === 0) this.members.delete(clientId);
  }

  private callLater(): void {
    if (this.isStopped || this.members.size === 0) return;
    this.timer ??= setTimeout(() => void this.callAll(), this.settings.lease / CALLS_PER_LEASE).unref();
  }

  /** It counts calls and not time, and pings after each round, so that no worker seems gone while we or the broker stall. */
  private async callAll(): Promise<void> {
    for (const [clientId, member] of this.members) {
      const queues = [...member.queues.values()].filter((address) => this.own.consumes(address));
      if (queues.length === 0) member.unanswered = 0;
      else if (member.unanswered >= CALLS_PER_LEASE && !this.isRescuing) void this.rescue(clientId, member, queues);
      else void Promise.allSettled([this.call(clientId, member)]);
    }
    await Promise.allSettled([this.own.main.ping()]);
    this.timer = undefined;
    this.callLater();
  }

  private async call(clientId: string, member: Member): Promise<void> {
    member.unanswered++;
    if (await this.own.peers.anyoneOn(peerTopic('holder', clientId), this.settings.lease)) member.unanswered = 0;
  }

  /** Never rejects. */
  private async rescue(clientId: string, member: Member, queues: readonly Address[]): Promise<void> {
    const { lease, log } = this.settings;
    this.isRescuing = true;
    try {
      // Two rescuers would take the session from each other.
      const isTaken = await this.own.peers.anyoneOn(peerTopic('rescuer', clientId), lease / CALLS_PER_LEASE / 2);
      const isBack = member.unanswered === 0 || this.members.get(clientId) !== member;
      if (isTaken || isBack || this.isStopped) return;
      if (!member.isReported) log.log(`The MQTT worker "${clientId}" is gone. Its messages go to the live workers.`);
      member.isReported = true;
      await this.vacate(clientId, member, queues);
    } catch (error) {
      const problem = `Cannot pass on the messages of the MQTT session "${clientId}": ${errorText(error)}`;
      if (!this.isStopped) log.warn(`${withoutFullStop(problem)}. They wait there for the next try.`);
    } finally {
      member.unanswered = 0;
      this.isRescuing = false;
    }
  }

  private async vacate(clientId: string, { sessionExpiry }: Member, queues: readonly Address[]): Promise<void> {
    const answering = this.own.peers.answerOn(peerTopic('rescuer', clientId), () => true);
    this.borrowed = this.borrow({ clientId, sessionExpiry, durable: true, isBorrowed: true, hasOpened: true });
    try {
      await Promise.all([answering.ready, this.borrowed.vacate(queues)]);
    } finally {
      this.borrowed.destroy(new Error('The MQTT session has been passed on.'));
      this.borrowed = undefined;
      await answering.end();
    }
  }
}
