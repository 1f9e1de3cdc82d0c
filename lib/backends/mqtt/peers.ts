import { cacheSuccess } from '../../util/cache-success.js';
import { within } from '../../util/waiting.js';
import type { MqttSocket } from './socket.js';
import { decoyTopic, peerTopic, randomId, type Address } from './names.js';
import { EMPTY_PACKET } from './packets.js';
import type { BrokerSubscription, Subscriptions } from './subscriptions.js';

const ANSWER_TIMEOUT = 1_000;
const INBOX = /^[\da-f]{16}$/;
/** Behind a backlog of publishes, a live worker would seem gone, and lose its session. */
const URGENT = { urgent: true };

/** What workers tell each other, since the broker tells nothing about the members of a share. */
export class Peers {
  private readonly inbox = randomId();
  private readonly calls = new Map<string, (answered: boolean) => void>();
  private readonly ensureListening = cacheSuccess(() => this.listen());
  private lastCall = 0;

  constructor(
    private readonly socket: MqttSocket,
    private readonly subscriptions: Subscriptions,
  ) {}

  /** Answers presence checks on a topic until the subscription ends. */
  answerOn(topic: string, isWorking: () => boolean): BrokerSubscription {
    return this.subscriptions.add(topic, ({ payload }) => {
      const [inbox = '', call = ''] = payload.toString().split(' ', 2);
      if (!isWorking() || !INBOX.test(inbox)) return;
      // A caller that gets no answer keeps its messages, which is safe.
      void Promise.allSettled([this.socket.publish(peerTopic('process', inbox), { body: Buffer.from(call) }, URGENT)]);
    });
  }

  /** Whether a live worker answers on the topic. Only an answer counts: a subscriber to `#` also matches the call. */
  async anyoneOn(topic: string, timeout = ANSWER_TIMEOUT): Promise<boolean> {
    await this.ensureListening();
    const call = String(++this.lastCall);
    const answer = new Promise<boolean>((resolve) => this.calls.set(call, resolve));
    try {
      const body = Buffer.from(`${this.inbox} ${call}`);
      if (!(await this.socket.offer(topic, { body }, URGENT))) return false;
      return (await within(timeout, answer)) && (await answer);
    } finally {
      this.calls.delete(call);
    }
  }

  /** Whether the broker would confirm a message for this queue even with no worker, as beside a subscriber to `#`. */
  hasCatchAll(address: Address): Promise<boolean> {
    return this.socket.offer(decoyTopic(address), EMPTY_PACKET);
  }

  destroy(): void {
    for (const resolve of this.calls.values()) resolve(false);
  }

  private listen(): Promise<void> {
    return this.subscriptions.add(peerTopic('process', this.inbox), ({ payload }) => {
      this.calls.get(payload.toString())?.(true);
    }).ready;
  }
}
