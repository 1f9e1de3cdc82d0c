import { randomUUID } from 'node:crypto';
import type { IPublishPacket } from 'mqtt';
import { PlainPacket } from '../../transport/packet.js';
import { MqttSocket } from './socket.js';
import type { Dial } from './dial.js';
import type { Identity } from './identity.js';
import { HeldMessage, type QueueReader } from './queue-reader.js';
import { dottedTopic, type Address } from './names.js';
import { LONG_BACKLOG, ReadPace } from './read-pace.js';
import { packetOf, subscriptionIdsOf, wasRedelivered } from './packets.js';

/** All queues share one window, so it is wide: a slow queue holds up the others only once it has filled it. */
export const WINDOW = 16_384;
export const MAX_HELD_BYTES = 64 * 1024 * 1024;
/** Mosquitto 2.0.11 overruns the window, and no broker applies it to QoS 0. */
const MAX_HELD = 2 * WINDOW;

interface SessionEvents {
  readerAt(address: Address): QueueReader;
  /** Awaited before the session is taken up. It rejects where another process has it. */
  opening(): Promise<void> | undefined;
  /** Called once in the life of the app, and not again after a reconnect. */
  firstOpened(): void;
  lost(cause: Error): void;
}

/** The persistent session that queues live in. It opens with the first consumer, so an app that only publishes has none. */
export class Session {
  private socket: MqttSocket | undefined;
  private opened: Promise<MqttSocket> | undefined;
  private failure: Error | undefined;
  private held = 0;
  private heldBytes = 0;

  constructor(
    private readonly dial: Dial,
    private readonly identity: Identity,
    private readonly events: SessionEvents,
  ) {}

  get isOpen(): boolean {
    return this.socket !== undefined && !this.failure;
  }

  open(): Promise<MqttSocket> {
    return (this.opened ??= this.start().catch((error: unknown) => {
      // Whoever has the session may be gone by the next try.
      if (!this.socket) this.opened = undefined;
      throw error;
    }));
  }

  async ping(): Promise<void> {
    await (await this.ifOpened())?.ping();
  }

  async signOfLife(): Promise<void> {
    await (await this.ifOpened())?.signOfLife();
  }

  async close(): Promise<void> {
    await (await this.ifOpened())?.close(!this.identity.durable);
  }

  destroy(cause: Error): void {
    this.failure ??= cause;
    this.socket?.destroy(cause);
  }

  /** `undefined` where the session was never opened, as when another process has it. That is no failure of this connection. */
  private async ifOpened(): Promise<MqttSocket | undefined> {
    try {
      return await this.opened;
    } catch (error) {
      if (this.socket || this.failure) throw error;
      return undefined;
    }
  }

  private async start(): Promise<MqttSocket> {
    await this.events.opening();
    if (this.failure) throw this.failure;
    const { clientId, sessionExpiry } = this.identity;
    const socket: MqttSocket = new MqttSocket(this.dial({ clientId, sessionExpiry, receiveMaximum: WINDOW }), {
      message: (message) => this.receive(message, socket, pace),
      lost: (cause) => this.events.lost(cause),
    });
    const pace = new ReadPace(socket);
    this.socket = socket;
    await socket.opened;
    if (!this.identity.hasOpened) this.events.firstOpened();
    this.identity.hasOpened = true;
    return socket;
  }

  private receive(message: IPublishPacket, socket: MqttSocket, pace: ReadPace): void {
    const keys = subscriptionIdsOf(message);
    const packetId = message.qos > 0 ? message.messageId : undefined;
    const size = message.length ?? message.payload.length;
    let copies = keys.length;
    const done = (): void => {
      if (--copies > 0) return;
      if (packetId !== undefined) socket.ack(packetId);
      this.held--;
      this.heldBytes -= size;
      if (!this.full) socket.resumeReading('full');
    };
    this.held++;
    this.heldBytes += size;
    // Without an identifier, it is for a subscription that another program left under this client id.
    if (copies === 0) return done();

    const topic = dottedTopic(message.topic);
    const { body, headers, messageId = randomUUID(), correlationId } = packetOf(message);
    for (const key of keys) {
      const reader = this.events.readerAt({ topic, key });
      const packet = new PlainPacket(
        reader.size <= LONG_BACKLOG ? body : detached(body),
        headers,
        messageId,
        correlationId,
      );
      reader.push(new HeldMessage(packet, wasRedelivered(message), done));
      pace.received(reader);
    }
    if (this.full) socket.stopReading('full');
  }

  private get full(): boolean {
    return this.held >= MAX_HELD || this.heldBytes >= MAX_HELD_BYTES;
  }
}

/** A small body that waits long would keep alive the whole chunk that it was read in. */
function detached(body: Uint8Array): Uint8Array {
  if (body.length * 2 >= body.buffer.byteLength) return body;
  const copy = Buffer.allocUnsafeSlow(body.length);
  copy.set(body);
  return copy;
}
