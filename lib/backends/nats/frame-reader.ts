import type { Subscription as NatsSubscription } from '@nats-io/transport-node';
import type { Wire } from './driver-internals.js';

const LINE_FEED = 0x0a;
const LINE_END_BYTES = 2;
// Both capture the subject, the subscription's id, the reply subject, the size of the headers and the whole size.
const WITHOUT_HEADERS = /^MSG +([^ ]+) +(\d+) +(?:([^ ]+) +)?()(\d+)\r\n$/;
const WITH_HEADERS = /^HMSG +([^ ]+) +(\d+) +(?:([^ ]+) +)?(\d+) +(\d+)\r\n$/;

export interface Received {
  readonly subject: string;
  /** The reply subject, or the empty string. */
  readonly reply: string;
  /** The whole header block, or the empty string. */
  readonly headers: string;
  readonly body: Buffer;
}

interface Route {
  readonly subscription: NatsSubscription;
  readonly onMessage: (message: Received) => void;
}

/**
 * Parses the messages that the server sends, and passes every other line to the driver. The driver's parser reads a line
 * a byte at a time and copies a large body several times, which costs a fifth of our throughput.
 */
export class FrameReader {
  private readonly routes = new Map<number, Route>();
  private readonly toDriver: (bytes: Uint8Array) => void;
  private unfinishedLine: Buffer | undefined;
  private unfinishedFrame: { readonly bytes: Buffer; filled: number } | undefined;

  /** Create it before the first subscription, so that it starts between two frames. */
  constructor(wire: Wire) {
    this.toDriver = wire.divertReading((chunk) => this.read(chunk));
  }

  route(subscription: NatsSubscription, onMessage: (message: Received) => void): void {
    const id = subscription.getID();
    this.routes.set(id, { subscription, onMessage });
    void subscription.closed.then(() => this.routes.delete(id));
  }

  private read(chunk: Buffer): void {
    const { unfinishedLine, unfinishedFrame: frame } = this;
    this.unfinishedLine = undefined;
    if (!frame) return this.readFrames(unfinishedLine ? Buffer.concat([unfinishedLine, chunk]) : chunk, 0);
    const taken = chunk.copy(frame.bytes, frame.filled);
    frame.filled += taken;
    if (frame.filled < frame.bytes.length) return;
    this.unfinishedFrame = undefined;
    this.readFrames(frame.bytes, 0);
    this.readFrames(chunk, taken);
  }

  private readFrames(bytes: Buffer, from: number): void {
    for (let start = from, end; start < bytes.length; start = end) {
      end = bytes.indexOf(LINE_FEED, start) + 1;
      if (end === 0) return void (this.unfinishedLine = bytes.subarray(start));
      const line = bytes.toString('utf8', start, end);
      const parts = (line.startsWith('H') ? WITH_HEADERS : WITHOUT_HEADERS).exec(line);
      if (!parts) {
        this.toDriver(bytes.subarray(start, end));
        continue;
      }
      const { 1: subject, 2: id, 3: reply = '', 4: headersSize, 5: size } = parts;
      const [headersAt, bodyAt] = [end, end + Number(headersSize)];
      end += Number(size) + LINE_END_BYTES;
      if (end > bytes.length) return this.awaitRest(bytes.subarray(start), end - start);
      const route = this.routes.get(Number(id));
      if (!route || route.subscription.isClosed()) continue;
      route.onMessage({
        subject: subject!,
        reply,
        headers: bytes.toString('utf8', headersAt, bodyAt),
        body: bytes.subarray(bodyAt, end - LINE_END_BYTES),
      });
    }
  }

  private awaitRest(beginning: Buffer, size: number): void {
    const bytes = Buffer.allocUnsafe(size);
    this.unfinishedFrame = { bytes, filled: beginning.copy(bytes) };
  }
}
