import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Dial } from './dial.js';
import { peerTopic, randomId, transientClientId } from './names.js';
import { WINDOW } from './session.js';
import { MqttSocket } from './socket.js';

const PROBES = 256;
const QUIET = 1_000;

/**
 * Warns where the broker sends a worker far fewer unacknowledged messages than it asks for. MQTT tells only the limit
 * of the other direction, so this sends itself some messages, and counts those that arrive while it acks none.
 */
export class WindowCheck {
  private readonly socket: MqttSocket;
  private arrived = 0;
  private onAllArrived: (() => void) | undefined;

  constructor(dial: Dial, { mqtt, log }: ConnectionSettings) {
    this.socket = new MqttSocket(dial({ clientId: transientClientId(mqtt.clientId), receiveMaximum: WINDOW }), {
      message: () => ++this.arrived === PROBES && this.onAllArrived?.(),
      lost: () => undefined,
    });
    const warn = (): void =>
      log.warn(
        `The MQTT broker lets a worker hold only ${this.arrived} messages, so as many waiting retries stop all of its ` +
          "queues. Raise the broker's in-flight limit to 1,000 or more, and its queue limit above your longest backlog.",
      );
    // A check that fails, or is cut short, says nothing about the window.
    const checked = this.measure(peerTopic('window', randomId())).then(() => {
      // If none arrives, this user may not read the topic.
      if (this.arrived > 0 && this.arrived < PROBES) warn();
    });
    void Promise.allSettled([checked]).then(() => this.stop());
  }

  stop(): void {
    this.socket.destroy(new Error('The check has ended.'));
  }

  private async measure(topic: string): Promise<void> {
    const { socket } = this;
    const allArrived = new Promise<void>((resolve) => (this.onAllArrived = resolve));
    await socket.opened;
    await socket.subscribe([topic], 1);
    await Promise.all(Array.from({ length: PROBES }, () => socket.publish(topic, { body: Uint8Array.of(0) })));
    for (let before = -1; before < this.arrived && this.arrived < PROBES;) {
      before = this.arrived;
      await Promise.race([allArrived, sleep(QUIET, undefined, { ref: false })]);
      await socket.ping();
    }
  }
}
