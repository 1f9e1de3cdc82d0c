import { createHash } from 'node:crypto';
import { Clock, type OffsetRange } from '../../store/clock.js';
import { Store, type Entry, type Write, type WriteResult } from '../../store/store.js';
import { isWriteConflict } from './faults.js';
import type { JetStream } from './jetstream.js';
import { STORE, Subject } from './names.js';
import { Mark, pack } from './packets.js';
import { remove, visitRange, type StoredMessage } from './stored-messages.js';

const MIN_SWEEP_DELAY = 10_000;
/** A sweep reads every entry, so it rests this many times as long as it took. */
const SWEEP_REST = 10;
const REMOVED: Entry = { value: '', lifetime: 0 };
const CLOCK = `${Subject.store}clock`;

/**
 * A key is a subject that holds one message, and a write names the message that it replaces. Before NATS 2.11 a single
 * message cannot expire, so its lifetime is in its body, and the connections that use the store remove what is over.
 */
export class NatsStore extends Store {
  private readonly clock = new Clock(() => performance.now(), this.measureOffset.bind(this));
  private isSweeping = false;

  constructor(private readonly js: JetStream) {
    super();
  }

  now(): Promise<number> {
    return this.clock.now();
  }

  async get(key: string): Promise<string | undefined> {
    return this.valueIn(await this.latest(subjectOf(key)));
  }

  /** A lock's number is that of its message in the stream. */
  async write({ key, entry, ifValueIn, ifHeld }: Write): Promise<WriteResult> {
    const subject = subjectOf(key);
    const body = Buffer.from(JSON.stringify(entry ?? REMOVED));
    for (;;) {
      const message = await this.latest(subject);
      const found = await this.valueIn(message);
      if (ifValueIn && !ifValueIn.includes(found)) return { isWritten: false, found };
      // The lock is read after the key, so whatever a later holder writes makes the server refuse this message.
      if (ifHeld && (await this.get(ifHeld.key)) !== ifHeld.holder) return { isWritten: false };
      if (!entry && found === undefined && !ifHeld) return { isWritten: true };
      try {
        const headers = pack({ body }, { [Mark.lastSequence]: String(message?.seq ?? 0) });
        return { isWritten: true, number: await this.append(subject, body, headers) };
      } catch (error) {
        if (!isWriteConflict(error)) throw error;
      }
    }
  }

  private async latest(subject: string): Promise<StoredMessage | undefined> {
    const request = { last_by_subj: subject };
    return (await this.js.find<{ message: StoredMessage }>(`STREAM.MSG.GET.${STORE}`, request))?.message;
  }

  private async valueIn(message: StoredMessage | undefined): Promise<string | undefined> {
    if (!message?.data) return undefined;
    const { value, lifetime } = JSON.parse(Buffer.from(message.data, 'base64').toString()) as Entry;
    if (lifetime === undefined) return value;
    return value !== '' && Date.parse(message.time) + lifetime > (await this.now()) ? value : undefined;
  }

  private async append(subject: string, body?: Uint8Array, headers?: string): Promise<number> {
    const { seq } = await this.js.store(STORE, subject, body, headers);
    // The sweep ends with the connection.
    if (!this.isSweeping) this.sweepForEver().catch(() => (this.isSweeping = false));
    return seq;
  }

  /** The server tells its time only as that of a stored message. */
  private async measureOffset(): Promise<OffsetRange> {
    await this.js.declare(STORE);
    for (;;) {
      const sentAt = performance.now();
      const seq = await this.append(CLOCK);
      const answeredAt = performance.now();
      const message = await this.latest(CLOCK);
      // Another client's may have replaced it.
      if (message?.seq === seq) {
        const time = Date.parse(message.time);
        return { least: time - answeredAt, most: time - sentAt };
      }
      await this.js.socket.sleep(Math.random() * 20);
    }
  }

  private async sweepForEver(): Promise<never> {
    this.isSweeping = true;
    const all = { stream: STORE, subject: `${Subject.store}*`, name: '' } as const;
    for (let took = 0; ;) {
      await this.js.socket.sleep(Math.max(MIN_SWEEP_DELAY, SWEEP_REST * took));
      const startedAt = performance.now();
      const { first_seq = 1, last_seq = 0 } = (await this.js.streamInfo(STORE))?.state ?? {};
      await visitRange(this.js, all, first_seq, last_seq, async (message) => {
        if (message.data && (await this.valueIn(message)) === undefined) await remove(this.js, STORE, message.seq);
      });
      took = performance.now() - startedAt;
    }
  }
}

function subjectOf(key: string): string {
  return Subject.store + createHash('sha256').update(key).digest('base64url');
}
