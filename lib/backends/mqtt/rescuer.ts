import { errorText, withoutFullStop } from '../../util/error-text.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Consumers } from './consumers.js';
import type { Identity } from './identity.js';
import { memberTopic, peerTopic, type Address } from './names.js';
import type { Subscriptions } from './subscriptions.js';

/** Another worker's session, as its retained notes tell of it. */
interface Member {
  /** By the topic of the note. */
  readonly queues: Map<string, Address>;
  sessionExpiry: number;
  wasAway: boolean;
  isReported: boolean;
}

/**
 * The broker goes on giving a session its share of a queue after its worker has died, or was replaced under another id.
 * So each worker leaves a retained note of its queues. A live worker resumes an absent one's session, and passes its
 * messages on.
 */
export class Rescuer {
  private readonly watched = new Map<string, Promise<unknown>>();
  private readonly members = new Map<string, Member>();
  private timer: NodeJS.Timeout | undefined;
  private borrowed: Consumers | undefined;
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
    }
    const note = { body: Buffer.from(String(identity.sessionExpiry)) };
    await Promise.all([
      this.watched.get(filter),
      main.publish(memberTopic(address, identity.clientId), note, { retained: true }),
    ]);
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
    this.borrowed?.destroy(new Error('The MQTT connection is closed.'));
  }

  /** An empty note withdraws the one before. */
  private read(address: Address, topic: string, sessionExpiry: number): void {
    const clientId = topic.slice(topic.lastIndexOf('/') + 1);
    if (clientId === this.own.identity.clientId) return;
    const queues = this.members.get(clientId)?.queues ?? new Map<string, Address>();
    if (sessionExpiry > 0) {
      this.members.set(clientId, {
        queues: queues.set(topic, address),
        sessionExpiry,
        wasAway: false,
        isReported: false,
      });
      this.checkLater();
    } else if (queues.delete(topic) && queues.size === 0) this.members.delete(clientId);
  }

  private checkLater(): void {
    if (this.isStopped || this.members.size === 0) return;
    this.timer ??= setTimeout(() => void this.checkAll(), this.settings.lease).unref();
  }

  private async checkAll(): Promise<void> {
    for (const [clientId, member] of [...this.members]) {
      await this.check(clientId, member).catch((error: unknown) => {
        if (this.isStopped) return;
        const problem = `Cannot pass on the messages of the MQTT session "${clientId}": ${errorText(error)}`;
        this.settings.log.warn(`${withoutFullStop(problem)}. They wait there for the next try.`);
      });
    }
    this.timer = undefined;
    this.checkLater();
  }

  /** Two checks in a row, so that a worker that merely restarts keeps its session. */
  private async check(clientId: string, member: Member): Promise<void> {
    const { lease, log } = this.settings;
    const queues = [...member.queues.values()].filter((address) => this.own.consumes(address));
    if (queues.length === 0) return;
    const { wasAway, sessionExpiry } = member;
    member.wasAway = !(await this.own.peers.anyoneOn(peerTopic('holder', clientId), lease));
    if (!wasAway || !member.wasAway || this.isStopped || this.members.get(clientId) !== member) return;
    if (!member.isReported) log.log(`The MQTT worker "${clientId}" is gone. Its messages go to the live workers.`);
    member.isReported = true;
    this.borrowed = this.borrow({ clientId, sessionExpiry, durable: true, isBorrowed: true, hasOpened: true });
    try {
      await this.borrowed.vacate(queues);
    } finally {
      this.borrowed.destroy(new Error('The MQTT session has been passed on.'));
      this.borrowed = undefined;
    }
  }
}
