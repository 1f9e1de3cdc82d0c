import type { Delays, Packet, Queue } from '../../transport/connection.js';
import { refuseRisks, type Risk } from '../../transport/risks.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { nameOf } from './names.js';
import type { Publisher } from './publisher.js';
import { delayRisks } from './risks.js';
import type { Sockets } from './sockets.js';

/** Two good clocks may differ by up to this much. */
const WARN_IF_EARLY_BY = 1_000;

/** Lets packets into the delay queues where those are safe. A retry that it refuses waits in its worker, unacknowledged. */
export class RabbitmqDelays implements Delays {
  private readonly risks: readonly Risk[];
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly sockets: Sockets,
    private readonly publisher: Publisher,
    private readonly settings: ConnectionSettings,
  ) {
    this.risks = delayRisks(sockets.consuming, settings);
    this.warn = throttledWarning(settings.log);
  }

  enqueue(queue: Queue, packet: Packet, delay: number): Promise<void> {
    return this.sockets.attempt(() => {
      refuseRisks(this.risks, this.settings.acceptRisks);
      return this.publisher.enqueueLater(queue, packet, delay);
    });
  }

  /** For a packet that has come early, as when a policy shortens the TTL of the delay queues. */
  postpone(queue: Queue, packet: Packet, delay: number): Promise<void> {
    if (delay > WARN_IF_EARLY_BY) {
      this.warn(
        () =>
          `A delayed message reached ${nameOf(queue)} ${delay} ms early, and waits on. Keep policies that set message-ttl ` +
          "off the queues whose names start with protobunny-, and check the hosts' clocks.",
      );
    }
    return this.enqueue(queue, packet, delay);
  }
}
