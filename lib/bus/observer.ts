import type { Message, Result } from '../message/index.js';
import type { Packet } from '../transports/transport.js';

/** A message that a handler has failed on for good. */
export interface Failure {
  /** `Class.method`, or the description of a subscription. */
  readonly handler: string;
  /** Where the message was published. */
  readonly topic: string;
  /** What the handler was given; `undefined` when the bytes did not decode. */
  readonly message: unknown;
  /** What the handler threw, unchanged. */
  readonly error: unknown;
  /** How often the handler ran on it. */
  readonly attempts: number;
}

/** Lets the test harness watch a bus. */
export interface BusObserver {
  published(message: Message, packet: Packet): void;
  answered(result: Result, body: Uint8Array): void;
  failed(failure: Failure): void;
}
