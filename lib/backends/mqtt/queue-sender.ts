import type { Packet } from '../../transport/connection.js';
import { HiddenWorkerFault, UnheardFault } from './faults.js';
import { logTopic, presenceTopic, privateTopic, type Address } from './names.js';
import type { Marks } from './packets.js';
import type { Peers } from './peers.js';
import type { MqttSocket } from './socket.js';

/**
 * Sends to one queue on its private topic, which no handler's pattern and no logger matches. The broker's answer
 * then tells whether a worker or its session took the message. Loggers get a copy of a new task on a topic of their own.
 */
export class QueueSender {
  private readonly queueTopic: string;
  private readonly logTopic: string;
  /** Whether a confirmation can be taken for a worker's. */
  private isTrusted = false;
  private looking: Promise<void> | undefined;
  private hasLogger = true;
  private loggerProbe: Promise<boolean> | undefined;

  constructor(
    private readonly address: Address,
    private readonly socket: MqttSocket,
    private readonly peers: Peers,
  ) {
    this.queueTopic = privateTopic(address);
    this.logTopic = logTopic(address.topic);
  }

  async send(packet: Packet, marks: Marks | undefined, isNewTask: boolean): Promise<void> {
    if (!this.isTrusted) {
      try {
        await (this.looking ??= this.lookForWorker());
        this.isTrusted = true;
      } finally {
        this.looking = undefined;
      }
    }
    const stored = this.socket.publish(this.queueTopic, packet, marks, true);
    const shown = isNewTask ? this.show(packet, marks) : undefined;
    try {
      await stored;
    } catch (error) {
      if (error instanceof UnheardFault) this.isTrusted = false;
      throw error;
    }
    await shown;
  }

  /** Beside a subscriber to `#`, the broker's answer proves nothing. A worker that has answered keeps its session. */
  private async lookForWorker(): Promise<void> {
    const isHidden = await this.peers.isOverheard(this.address);
    if (isHidden && !(await this.peers.anyoneOn(presenceTopic(this.address)))) throw new HiddenWorkerFault();
  }

  /** Never rejects: the task is safe without its copy. */
  private async show(packet: Packet, marks: Marks | undefined): Promise<void> {
    try {
      if (!this.hasLogger && !(await (this.loggerProbe ??= this.probeForLogger()))) return;
      this.hasLogger = await this.socket.offer(this.logTopic, packet, marks);
    } catch {
      this.hasLogger = false;
    }
  }

  /** While no logger runs, the tasks of one turn share this message in place of their copies. It has no id. */
  private probeForLogger(): Promise<boolean> {
    setImmediate(() => (this.loggerProbe = undefined));
    return this.socket.offer(this.logTopic, { body: new Uint8Array() });
  }
}
