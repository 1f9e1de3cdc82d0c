import type { Packet } from './connection.js';

/**
 * A class in place of an object literal. Once a burst has kept many objects of one literal alive, V8 allocates all later
 * ones in old space. With a literal here, broadcasts on NATS stay a tenth slower after a burst.
 */
export class PlainPacket implements Packet {
  readonly messageId: string | undefined;

  constructor(
    readonly body: Uint8Array,
    readonly headers?: Packet['headers'],
    messageId?: string,
    readonly correlationId?: string,
  ) {
    // An empty id counts as none, or all messages of such a sender would pass for repeats of its first.
    this.messageId = messageId || undefined;
  }
}
