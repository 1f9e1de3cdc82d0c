import type { Packet } from '../../transport/connection.js';
import { HiddenWorkerFault, UnheardFault } from './faults.js';
import { logTopic, presenceTopic, privateTopic, type Address } from './names.js';
import { EMPTY_PACKET } from './packets.js';
import type { Peers } from './peers.js';
import type { MqttSocket } from './socket.js';

/**
 * Sends to one queue on its private topic, which no handler's pattern and no logger matches. The broker's answer
 * then tells whether a worker or its session took the message. Loggers get a copy of a new task on a topic of their own.
 */
export class QueueSender {
  private readonly queueTopic: string;
  private readonly logTopic: string;
  /** Whether a subscription that matches the queue's topic is known to be that of a worker or its session. */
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

  async send(packet: Packet, isNewTask: boolean): Promise<void> {
    if (!this.isTrusted) {
      try {
        await (this.looking ??= this.lookForWorker());
        this.isTrusted = true;
      } finally {
        this.looking = undefined;
      }
    }
    const stored = this.socket.publish(this.queueTopic, packet, undefined, true);
    const copied = isNewTask ? this.copyToLoggers(packet) : undefined;
    try {
      await stored;
    } catch (error) {
      if (error instanceof UnheardFault) this.isTrusted = false;
      throw error;
    }
    await copied;
  }

  /**
   * A subscriber to `#` matches every publish. Beside one, a worker must answer once, which shows that it has a
   * session.
   */
  private async lookForWorker(): Promise<void> {
    const isHidden = await this.peers.hasCatchAll(this.address);
    if (isHidden && !(await this.peers.anyoneOn(presenceTopic(this.address)))) throw new HiddenWorkerFault();
  }

  /** Never rejects: the task is safe without its copy. */
  private async copyToLoggers(packet: Packet): Promise<void> {
    try {
      if (!this.hasLogger && !(await (this.loggerProbe ??= this.probeForLogger()))) return;
      this.hasLogger = await this.socket.offer(this.logTopic, packet);
    } catch {
      this.hasLogger = false;
    }
  }

  /**
   * While no logger runs, the tasks of one turn send this one empty message in place of a copy each. Loggers skip it,
   * as it has no id.
   */
  private probeForLogger(): Promise<boolean> {
    setImmediate(() => (this.loggerProbe = undefined));
    return this.socket.offer(this.logTopic, EMPTY_PACKET);
  }
}
