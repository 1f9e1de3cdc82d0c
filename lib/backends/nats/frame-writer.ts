import { inOneWrite } from '../../transport/kit/in-one-write.js';
import type { Wire } from './driver-internals.js';
import { OverMaxPayload } from './faults.js';

const SUBJECT = /^[^ \t\r\n]+$/;
const SLAB_BYTES = 64 * 1024;
/** This much is written at once, so that the server works on it while we encode the rest. */
const EARLY_WRITE_BYTES = 16 * 1024;
const LINE_END = Buffer.from('\r\n');
const CRLF = LINE_END.readUInt16BE();

/**
 * Encodes published messages into one buffer, and sends them in few writes. The driver's `publish` allocates for each
 * message and writes after every microtask, which costs a fifth of our throughput.
 */
export class FrameWriter {
  private slab = Buffer.alloc(0);
  /** The part of the slab that has yet to be written. */
  private start = 0;
  private end = 0;

  constructor(
    private readonly wire: Wire,
    private readonly maxPayload: () => number,
  ) {}

  /** `headers` is a whole header block, in ASCII. Throws for a message over which the server would hang up. */
  publish(subject: string, body: Uint8Array, headers = '', reply?: string): void {
    const size = headers.length + body.length;
    if (size > this.maxPayload()) throw new OverMaxPayload(size, this.maxPayload());
    if (!SUBJECT.test(subject)) {
      throw new Error(`NATS cannot carry the subject ${JSON.stringify(subject)}. Use a name without white space.`);
    }
    const address = reply === undefined ? subject : `${subject} ${reply}`;
    const head = headers ? `HPUB ${address} ${headers.length} ${size}\r\n${headers}` : `PUB ${address} ${size}\r\n`;
    if (body.length >= EARLY_WRITE_BYTES) return this.writeUncopied(head, body);
    // A character of the subject takes up to three bytes.
    this.makeRoom(3 * head.length + body.length + 2);
    const bodyAt = this.end + this.slab.write(head, this.end);
    if (body.length > 0) this.slab.set(body, bodyAt);
    this.end = this.slab.writeUInt16BE(CRLF, bodyAt + body.length);
    if (this.end - this.start >= EARLY_WRITE_BYTES) this.flush();
  }

  /** Call it before the driver sends anything that must come after what was published. */
  flush(): void {
    if (this.end === this.start) return;
    this.wire.write(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }

  /** Flushes, and sends what `send` writes in the same system call. */
  flushWith(send: () => void): void {
    inOneWrite(this.wire.socket, () => {
      this.flush();
      send();
    });
  }

  private writeUncopied(head: string, body: Uint8Array): void {
    this.flushWith(() => [Buffer.from(head), body, LINE_END].forEach((part) => this.wire.write(part)));
  }

  /** A slab is never used again, as the socket may still hold a part of it. */
  private makeRoom(bytes: number): void {
    if (this.end + bytes <= this.slab.length) return;
    this.flush();
    this.slab = Buffer.allocUnsafeSlow(Math.max(bytes, SLAB_BYTES));
    this.start = this.end = 0;
  }
}
