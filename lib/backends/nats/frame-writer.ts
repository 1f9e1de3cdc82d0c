import type { MsgHdrs, NatsConnection } from '@nats-io/transport-node';
import { inOneWrite } from '../../transport/kit/in-one-write.js';
import { rawSocketOf, type Driver } from './driver-internals.js';

const SUBJECT = /^\S+$/;
const SLAB_BYTES = 64 * 1024;
/** This much leaves at once, so that the server works on it while the rest is made. */
const EARLY_WRITE_BYTES = 16 * 1024;
const LINE_END = 0x0d0a;

/**
 * Gathers published messages into few writes. The driver's `publish` encodes each into memory of its own, which costs as
 * much as the rest of a broadcast, and writes after every microtask.
 */
export class FrameWriter {
  private readonly raw: ReturnType<typeof rawSocketOf>;
  private slab = Buffer.alloc(0);
  private start = 0;
  private end = 0;

  constructor(
    private readonly driver: Driver,
    private readonly client: NatsConnection,
  ) {
    this.raw = rawSocketOf(client);
  }

  /** `headers` is a whole header block, in ASCII. */
  publish(subject: string, body: Uint8Array, headers = '', reply?: string): void {
    const size = headers.length + body.length;
    // The driver has the errors for these.
    if (!this.raw || size > (this.client.info?.max_payload ?? 0) || !SUBJECT.test(subject)) {
      this.flush();
      return this.client.publish(subject, body, { reply, headers: this.parseHeaders(headers) });
    }
    const address = reply === undefined ? subject : `${subject} ${reply}`;
    const head = headers ? `HPUB ${address} ${headers.length} ${size}\r\n${headers}` : `PUB ${address} ${size}\r\n`;
    if (body.length >= EARLY_WRITE_BYTES) return this.writeUncopied(head, body);
    this.makeRoom(3 * head.length + body.length + 2);
    const bodyAt = this.end + this.slab.write(head, this.end);
    if (body.length > 0) this.slab.set(body, bodyAt);
    this.end = this.slab.writeUInt16BE(LINE_END, bodyAt + body.length);
    if (this.end - this.start >= EARLY_WRITE_BYTES) this.flush();
  }

  /** Call it before the driver sends anything that must come after what was published. */
  flush(): void {
    if (this.end > this.start) this.write(this.slab.subarray(this.start, (this.start = this.end)));
  }

  /** Flushes, and what `send` writes leaves in the same system call. */
  flushWith(send: () => void): void {
    inOneWrite(this.raw?.socket, () => {
      this.flush();
      send();
    });
  }

  private writeUncopied(head: string, body: Uint8Array): void {
    this.flushWith(() => [head, body, '\r\n'].forEach((part) => this.write(part)));
  }

  private write(bytes: Uint8Array | string): void {
    const { socket, flushDriver } = this.raw!;
    flushDriver();
    if (socket.writable) socket.write(bytes);
  }

  /** A slab is never used again, as the socket may still hold a part of it. */
  private makeRoom(bytes: number): void {
    if (this.end + bytes <= this.slab.length) return;
    this.flush();
    this.slab = Buffer.allocUnsafeSlow(Math.max(bytes, SLAB_BYTES));
    this.start = this.end = 0;
  }

  private parseHeaders(block: string): MsgHdrs | undefined {
    if (block === '') return undefined;
    const headers = this.driver.headers();
    for (const [, name, value] of block.matchAll(/^([^:\r\n]+): (.*)$/gm)) headers.append(name!, value!);
    return headers;
  }
}
