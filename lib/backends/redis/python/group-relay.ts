import { randomBytes } from 'node:crypto';
import type { Log } from '../../../transport/connection.js';
import { errorText } from '../../../util/error-text.js';
import { sharedRuns } from '../../../util/shared-runs.js';
import type { Channels } from '../channels.js';
import { cursorOf, keysOf, nameOf, OWN, wakeChannel } from '../names.js';
import type { ResultStreams } from './result-streams.js';
import { COPY_RESULTS } from './scripts.js';
import type { Publisher } from '../publisher.js';
import type { Sockets } from '../sockets.js';

const EPOCH = 'epoch ';
const MAX_BYTES = 64 * 1024 * 1024;
const OVERHEAD = 512;

export interface GroupRelay {
  /** The group must exist. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

interface RelayParts {
  readonly sockets: Sockets;
  readonly channels: Channels;
  readonly publisher: Publisher;
  readonly log: Log;
}

/**
 * Stores for a group what others merely PUBLISH. All replicas hear a channel in the same order, so they number the
 * foreign broadcasts alike, and Redis keeps each number once. A replica that joins starts a new count, an epoch,
 * for all of them.
 */
export class ChannelRelay implements GroupRelay {
  private epoch: string | undefined;
  private index = 0;
  private nextIsStored = false;
  private bytes = 0;
  private isFailing = false;
  private unsubscribe: (() => void) | undefined;

  constructor(
    private readonly topic: string,
    private readonly key: string,
    private readonly parts: RelayParts,
  ) {}

  async start(): Promise<void> {
    const { sockets, channels } = this.parts;
    const [db, wake] = [String(sockets.db), wakeChannel(sockets.db, this.key)];
    this.unsubscribe = await channels.subscribe([
      [{ name: wake }, (_, payload) => this.onNotice(payload.toString())],
      [{ name: nameOf(this.topic) }, (_, payload) => this.onBroadcast(payload)],
      [{ name: nameOf(this.topic, OWN) }, (_, payload) => (this.nextIsStored = payload.toString() === db)],
    ]);
    await sockets.call('publish', [wake, EPOCH + randomBytes(8).toString('hex')]);
  }

  async stop(): Promise<void> {
    await this.parts.channels.ping();
    this.unsubscribe?.();
    this.parts.publisher.flush();
  }

  private onNotice(text: string): void {
    if (!text.startsWith(EPOCH)) return;
    this.epoch = text.slice(EPOCH.length);
    this.index = 0;
  }

  private onBroadcast(payload: Buffer): void {
    const stored = this.nextIsStored;
    this.nextIsStored = false;
    if (stored || this.epoch === undefined) return;
    this.index++;
    if (this.bytes > MAX_BYTES) return this.failed('they arrive faster than Redis stores them');
    const size = payload.length + OVERHEAD;
    this.bytes += size;
    void this.parts.publisher
      .relay(this.key, payload, this.epoch, this.index)
      .then(
        () => (this.isFailing &&= this.bytes > size),
        (error: Error) => this.failed(error.message),
      )
      .finally(() => (this.bytes -= size));
  }

  private failed(reason: string): void {
    if (this.isFailing || this.parts.sockets.failure) return;
    this.isFailing = true;
    this.parts.log.warn(`${this.key} is missing broadcasts from other publishers: ${reason}`);
  }
}

/** Copies Python's task results from their stream to a group. The cursor lives in Redis, so each is copied once. */
export class ResultRelay implements GroupRelay {
  private unfollow: (() => void) | undefined;

  constructor(
    private readonly topic: string,
    private readonly key: string,
    private readonly parts: RelayParts,
    private readonly results: ResultStreams,
  ) {}

  async start(): Promise<void> {
    const copy = sharedRuns(() => this.copy());
    this.unfollow = await this.results.follow(this.topic, () => void copy());
    await copy();
  }

  async stop(): Promise<void> {
    this.unfollow?.();
  }

  private async copy(): Promise<void> {
    const { sockets, log } = this.parts;
    const keys = [...keysOf(this.key), cursorOf(this.key), nameOf(this.topic)];
    try {
      while ((await sockets.run<number>(COPY_RESULTS, keys)) > 0);
    } catch (error) {
      if (!sockets.failure) log.warn(`${this.key} gets Python's results late, with the next one: ${errorText(error)}`);
    }
  }
}
