import { randomBytes } from 'node:crypto';
import type { MqttSocket } from './socket.js';
import type { Identity } from './identity.js';
import { peerTopic, presenceTopic, type Address } from './names.js';
import type { Subscription, Subscriptions } from './subscriptions.js';

const ANSWER_TIMEOUT = 1_000;
const INBOX = /^[\da-f]{16}$/;

/** What workers tell each other, since the broker tells nothing about the members of a share. */
export class Peers {
  private readonly inbox = randomBytes(8).toString('hex');
  private readonly calls = new Map<string, (answered: boolean) => void>();
  private listening: Subscription | undefined;
  private watching: Subscription | undefined;
  private lastCall = 0;

  constructor(
    private readonly socket: MqttSocket,
    private readonly subscriptions: Subscriptions,
  ) {}

  /** Answers presence checks for a queue until the subscription ends. */
  attend(address: Address, isWorking: () => boolean): Subscription {
    return this.subscriptions.add(presenceTopic(address), ({ payload }) => {
      const [inbox = '', call = ''] = payload.toString().split(' ', 2);
      if (!isWorking() || !INBOX.test(inbox)) return;
      // A caller that gets no answer keeps its messages, which is safe.
      this.socket.publish(peerTopic('process', inbox), { body: Buffer.from(call) }).catch(() => undefined);
    });
  }

  /** Whether a live worker consumes the queue. Only an answer counts: a subscriber to `#` also matches the call. */
  async anyoneOn(address: Address): Promise<boolean> {
    this.listening ??= this.subscriptions.add(peerTopic('process', this.inbox), ({ payload }) => {
      this.calls.get(payload.toString())?.(true);
    });
    await this.listening.ready;
    const call = String(++this.lastCall);
    const answer = new Promise<boolean>((resolve) => this.calls.set(call, resolve));
    let timer: NodeJS.Timeout | undefined;
    try {
      const body = Buffer.from(`${this.inbox} ${call}`);
      if (!(await this.socket.offer(presenceTopic(address), { body }))) return false;
      timer = setTimeout(() => this.calls.get(call)?.(false), ANSWER_TIMEOUT);
      return await answer;
    } finally {
      clearTimeout(timer);
      this.calls.delete(call);
    }
  }

  /** Tells whoever holds the session that we take it. Mosquitto 2.0 would only hang up on them. */
  async claim(identity: Identity): Promise<void> {
    const topic = peerTopic('session', identity.clientId);
    this.watching ??= this.subscriptions.add(topic, ({ payload }) => identity.claimedBy(payload.toString()));
    await Promise.all([this.watching.ready, this.socket.publish(topic, { body: Buffer.from(identity.instance) })]);
  }

  destroy(): void {
    for (const resolve of this.calls.values()) resolve(false);
  }
}
