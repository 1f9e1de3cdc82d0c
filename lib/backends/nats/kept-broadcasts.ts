import type { Packet } from '../../transport/connection.js';

const MAX_COUNT = 10_000;
const MAX_BYTES = 8 * 1024 * 1024;

export interface KeptBroadcast {
  readonly topic: string;
  readonly packet: Packet;
  readonly sentAt: number;
}

/**
 * Broadcasts that were confirmed while no stream answered, to be sent to groups once one does. A client cannot tell a
 * nameless leaf node that has lost its hub from a server without JetStream, where broadcasts must work. Once full it takes
 * no more, so on a server without JetStream it soon costs nothing.
 */
export class KeptBroadcasts {
  private readonly kept = new Set<KeptBroadcast>();
  private bytes = 0;
  /** How many found no room, since the last report. */
  missed = 0;

  get all(): KeptBroadcast[] {
    return [...this.kept];
  }

  get size(): number {
    return this.kept.size;
  }

  add(topic: string, packet: Packet): void {
    if (this.kept.size >= MAX_COUNT || this.bytes + packet.body.length > MAX_BYTES) {
      this.missed++;
      return;
    }
    // A view could keep a much larger buffer alive.
    this.kept.add({ topic, packet: { ...packet, body: new Uint8Array(packet.body) }, sentAt: performance.now() });
    this.bytes += packet.body.length;
  }

  delete(broadcast: KeptBroadcast): void {
    if (this.kept.delete(broadcast)) this.bytes -= broadcast.packet.body.length;
  }

  deleteOlderThan(age: number): void {
    const limit = performance.now() - age;
    for (const broadcast of this.kept) {
      if (broadcast.sentAt > limit) return;
      this.delete(broadcast);
    }
    this.missed = 0;
  }
}
