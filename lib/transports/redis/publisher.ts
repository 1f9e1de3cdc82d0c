import { randomBytes } from 'node:crypto';
import { bodyOf } from '../body-of.js';
import type { Packet, Queue } from '../connection.js';
import { toPayload, writeMetadata } from './packets.js';
import { isTaskResult, keyOf, nameOf } from './names.js';
import { Operation, SEND } from './scripts/send-script.js';
import type { Argument, Sockets } from './sockets.js';

/** A full batch leaves at once, so that Redis works on it while the next is made. */
const MAX_CALLS = 64;
const MAX_BYTES = 256 * 1024;

interface Call {
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends what one turn of the event loop publishes as one script call, in order. */
export class Publisher {
  private args: Argument[] = [];
  private calls: Call[] = [];
  private bytes = 0;
  private unanswered = 0;
  private scheduled = false;
  private readonly id = randomBytes(8).toString('hex');
  private serial = 0;
  private latest = { topic: '', name: '', isResult: false };

  constructor(private readonly sockets: Sockets) {}

  publish(topic: string, packet: Packet, transient: boolean): Promise<void> {
    const payload = toPayload(packet);
    const { name, isResult } = this.spell(topic);
    this.args.push(transient ? Operation.transient : isResult ? Operation.result : Operation.publish, name, payload);
    return this.added(payload.length);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    this.pushEntry(Operation.submit, this.spell(topic).name, packet);
    return this.added(packet.body.length);
  }

  enqueue(queue: Queue, packet: Packet, delay: number): Promise<void> {
    const operation = queue.lane === 'dead' ? Operation.keep : delay > 0 ? Operation.delay : Operation.enqueue;
    this.pushEntry(operation, keyOf(queue), packet);
    // The serial keeps equal packets apart in the sorted set, and in order where they are due together.
    if (operation === Operation.delay) this.args.push(delay, this.id + String(this.serial++).padStart(12, '0'));
    return this.added(packet.body.length);
  }

  /** Stores a foreign broadcast for a group, unless another replica has stored the same place in the epoch. */
  relay(key: string, payload: Buffer, epoch: string, index: number): Promise<void> {
    this.args.push(Operation.relay, key, payload, epoch, index);
    return this.added(payload.length);
  }

  flush(): void {
    const { args, calls, sockets } = this;
    if (calls.length === 0) return;
    this.args = [];
    this.calls = [];
    this.bytes = 0;
    this.unanswered++;
    const loneReply = calls.length === 1 && args[0] === Operation.transient;
    const answer = loneReply ? sockets.call('publish', args.slice(1)) : sockets.run(SEND, [sockets.db, ...args]);
    answer.then(
      (reply) => {
        this.unanswered--;
        const failures = loneReply ? [] : (reply as [number, Buffer][]);
        for (const [index, reason] of failures) calls[index]!.reject(sockets.refusal(reason.toString()));
        for (const call of calls) call.resolve();
      },
      (error: unknown) => {
        this.unanswered--;
        for (const call of calls) call.reject(error);
      },
    );
  }

  /** Messages come in runs of one topic, so the latest spelling is kept. */
  private spell(topic: string): typeof this.latest {
    if (this.latest.topic !== topic) this.latest = { topic, name: nameOf(topic), isResult: isTaskResult(topic) };
    return this.latest;
  }

  private pushEntry(operation: string, key: string, packet: Packet): void {
    this.args.push(operation, key, bodyOf(packet), packet.correlationId ?? '', writeMetadata(packet));
  }

  private added(bytes: number): Promise<void> {
    const sent = new Promise<void>((resolve, reject) => this.calls.push({ resolve, reject }));
    this.bytes += bytes;
    if (this.calls.length >= MAX_CALLS || this.bytes >= MAX_BYTES) this.flush();
    else if (!this.scheduled) this.schedule();
    return sent;
  }

  /** On a quiet socket a message does not wait for the turn to end. */
  private schedule(): void {
    this.scheduled = true;
    const flush = (): void => {
      this.scheduled = false;
      this.flush();
    };
    if (this.unanswered === 0) process.nextTick(flush);
    else setImmediate(flush);
  }
}
