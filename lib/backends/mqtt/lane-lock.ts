import { setTimeout as sleep } from 'node:timers/promises';
import type { BatchReading, Queue } from '../../transport/connection.js';
import { peerTopic, randomId, takersTopic } from './names.js';
import type { Peers } from './peers.js';
import type { RetainedReader } from './retained-reader.js';
import type { MqttSocket } from './socket.js';

const POLL = 100;
const NOTE_ID = /^[\da-f]{16}$/;

/**
 * A lock on a queue's dead letters, over all processes. Each caller leaves a retained note and then reads all notes, so
 * of any two, at least one sees the other and steps back. A note counts while its owner answers.
 */
export class LaneLock {
  constructor(
    private readonly main: MqttSocket,
    private readonly peers: Peers,
    private readonly lease: number,
  ) {}

  /** Resolves to the function that releases it. */
  async take(
    lane: Queue,
    reader: RetainedReader,
    { signal, onWait }: Partial<BatchReading>,
  ): Promise<() => Promise<void>> {
    const [root, id] = [takersTopic(lane), randomId()];
    const presence = this.peers.answerOn(peerTopic('note', id), () => true);
    const release = (): Promise<void> => this.withdraw(root, id).finally(() => presence.end());
    try {
      await presence.ready;
      for (;;) {
        await this.main.publish(`${root}/${id}`, { body: Buffer.from('1') }, { retained: true });
        const ids = await reader.read([`${root}/+`], ({ topic }) => topic.slice(root.length + 1));
        const others = ids.filter((other) => other !== id && NOTE_ID.test(other));
        if (others.length === 0) return release;
        onWait?.();
        await this.withdraw(root, id);
        // A lost connection shows at the next write.
        void Promise.allSettled(others.map((other) => this.withdrawIfDead(root, other)));
        await sleep(POLL * (0.5 + Math.random()), undefined, { signal });
      }
    } catch (error) {
      await Promise.allSettled([release()]);
      throw error;
    }
  }

  private async withdrawIfDead(root: string, id: string): Promise<void> {
    if (!(await this.peers.anyoneOn(peerTopic('note', id), this.lease))) await this.withdraw(root, id);
  }

  private withdraw(root: string, id: string): Promise<void> {
    return this.main.clearRetained(`${root}/${id}`);
  }
}
