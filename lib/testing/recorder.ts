import type { BusObserver, Failure } from '../bus/observer.js';
import { decodeResult, typeOf, type Message, type Result } from '../message/index.js';
import type { Packet } from '../transports/transport.js';

/** Keeps copies decoded from the bytes that were sent, so a test sees what a receiver would. */
export class Recorder implements BusObserver {
  messages: Message[] = [];
  results: Result[] = [];
  failures: Failure[] = [];

  published(message: Message, { body }: Packet): void {
    this.messages.push(typeOf(message).fromBinary(body));
  }

  answered(result: Result, body: Uint8Array): void {
    this.results.push(decodeResult(body, typeOf(result.source)));
  }

  failed(failure: Failure): void {
    this.failures.push(failure);
  }

  clear(): void {
    this.messages = [];
    this.results = [];
    this.failures = [];
  }
}
