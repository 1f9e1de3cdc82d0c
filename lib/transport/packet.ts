import type { Packet } from './connection.js';

/**
 * What lives for as long as a message is under way is made from a class, here and elsewhere. Once a burst has kept the
 * objects of one literal alive, V8 puts all later ones in old space, and their garbage slows the process for good.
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
