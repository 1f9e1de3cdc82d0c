import type { Writable } from 'node:stream';
import Denque from 'denque';
import { drain } from '../../util/drain.js';
import { MAX_PUBLISH_ID } from './driver-internals.js';
import { FIRST_REFUSAL, NO_SUBSCRIBERS, refusal, UnheardFault } from './faults.js';
import { pubacks, type PublishHead } from './frames.js';

export class Publication {
  readonly head: Buffer;
  readonly idOffset: number;

  constructor(
    readonly topic: string,
    { bytes, idOffset }: PublishHead,
    readonly body: Uint8Array,
    readonly needsSubscriber: boolean,
    readonly resolve: () => void,
    readonly reject: (error: Error) => void,
  ) {
    this.head = bytes;
    this.idOffset = idOffset;
  }
}

/** Writes once per turn of the event loop, and keeps no more publishes unanswered than the broker allows. */
export class FrameWriter {
  private window = MAX_PUBLISH_ID;
  /** By packet id. A `Map` under this churn would carry every publication to old space. */
  private unanswered: (Publication | undefined)[] = [];
  private unansweredCount = 0;
  private readonly waiting = new Denque<Publication>();
  private lastId = 0;
  private chunks: Uint8Array[] = [];
  private acks: number[] = [];
  private flushing: NodeJS.Immediate | undefined;
  private ended = false;

  constructor(private readonly socket: Writable) {}

  limitTo(receiveMaximum = MAX_PUBLISH_ID): void {
    this.window = Math.min(receiveMaximum, MAX_PUBLISH_ID);
  }

  publish(publication: Publication): void {
    if (this.unansweredCount < this.window) this.send(publication);
    else this.waiting.push(publication);
  }

  answered(id: number, reasonCode = 0): void {
    const publication = this.unanswered[id];
    if (!publication) return;
    this.unanswered[id] = undefined;
    this.unansweredCount--;
    if (reasonCode >= FIRST_REFUSAL) publication.reject(refusal(`a publish on ${publication.topic}`, reasonCode));
    else if (reasonCode === NO_SUBSCRIBERS && publication.needsSubscriber) publication.reject(new UnheardFault());
    else publication.resolve();
    const next = this.waiting.shift();
    if (next) this.send(next);
  }

  ack(id: number): void {
    if (this.ended) return;
    this.acks.push(id);
    this.flushSoon();
  }

  /** Sends a frame at once, behind all that is due. */
  write(frame: readonly number[]): void {
    if (this.ended) return;
    this.chunks.push(Uint8Array.from(frame));
    this.flush();
  }

  flush(): void {
    clearImmediate(this.flushing);
    this.flushing = undefined;
    const { chunks, acks } = this;
    if (acks.length > 0) chunks.unshift(pubacks(acks));
    if (chunks.length === 0) return;
    this.chunks = [];
    this.acks = [];
    this.socket.write(Buffer.concat(chunks));
  }

  end(cause: Error): void {
    this.ended = true;
    this.chunks = [];
    this.acks = [];
    clearImmediate(this.flushing);
    for (const publication of [...this.unanswered, ...drain(this.waiting)]) publication?.reject(cause);
    this.unanswered = [];
    this.unansweredCount = 0;
  }

  private send(publication: Publication): void {
    do this.lastId = (this.lastId % MAX_PUBLISH_ID) + 1;
    while (this.unanswered[this.lastId]);
    this.unanswered[this.lastId] = publication;
    this.unansweredCount++;
    const { head, idOffset, body } = publication;
    head.writeUInt16BE(this.lastId, idOffset);
    this.chunks.push(head, body);
    this.flushSoon();
  }

  private flushSoon(): void {
    this.flushing ??= setImmediate(() => this.flush());
  }
}
