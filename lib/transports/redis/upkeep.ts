import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Log } from '../transport.js';
import type { Reader } from './reader.js';
import { RENEW, TEND } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';

const MAX_BEAT = 5_000;
/** Keeps each script call short, however many queues there are. */
const QUEUES_PER_CALL = 50;

type Report = [claimable: number, nextDue: number] | [];

export interface UpkeepEvents {
  readers(): Iterable<Reader>;
  tended(reader: Reader): void;
  gone(reader: Reader, cause: Error): void;
}

/** Renews the worker's lease, which covers every entry it holds, and looks after its queues. */
export class Upkeep {
  private readonly alarms = new Map<Reader, { readonly at: number; readonly timer: NodeJS.Timeout }>();
  private readonly due = new Set<Reader>();
  private tending = false;
  private sweeping = false;
  private renewing = false;
  private stopped = false;
  private beats = 0;
  private heart: NodeJS.Timeout | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly worker: string,
    private readonly lease: number,
    private readonly log: Log,
    private readonly events: UpkeepEvents,
  ) {}

  async start(): Promise<void> {
    await this.sockets.run(RENEW, [this.worker, this.lease]);
    this.heart = setInterval(() => this.beat(), Math.min(this.lease / 4, MAX_BEAT)).unref();
    this.sockets.onEnd(() => this.stop());
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.heart);
    for (const reader of this.alarms.keys()) this.forget(reader);
  }

  /** One timer per queue, for the earliest time asked for: tending tells the next. */
  tendIn(reader: Reader, delay: number): void {
    if (this.stopped) return;
    if (delay <= 0) {
      this.due.add(reader);
      if (!this.tending) this.tendDue().catch(this.sockets.lose);
      return;
    }
    const at = performance.now() + delay;
    if ((this.alarms.get(reader)?.at ?? Infinity) <= at) return;
    this.forget(reader);
    const ring = (): void => {
      this.alarms.delete(reader);
      this.tendIn(reader, 0);
    };
    this.alarms.set(reader, { at, timer: setTimeout(ring, Math.min(delay, MAX_TIMEOUT)).unref() });
  }

  forget(reader: Reader): void {
    clearTimeout(this.alarms.get(reader)?.timer);
    this.alarms.delete(reader);
  }

  private beat(): void {
    if (!this.renewing) this.renew().catch(this.sockets.lose);
    if (++this.beats % 2 === 0 && !this.sweeping) this.sweep().catch(this.sockets.lose);
  }

  private async renew(): Promise<void> {
    this.renewing = true;
    const kept = await this.sockets.run<number>(RENEW, [this.worker, this.lease]);
    this.renewing = false;
    if (kept) return;
    this.log.warn(
      `This worker's lease of ${this.lease} ms ran out, so its tasks may also run elsewhere. ` +
        'Keep handlers from blocking the event loop that long, or raise the lease option.',
    );
  }

  private async sweep(): Promise<void> {
    this.sweeping = true;
    await this.tend([...this.events.readers()], true);
    this.sweeping = false;
  }

  private async tendDue(): Promise<void> {
    this.tending = true;
    while (this.due.size > 0) {
      const readers = [...this.due];
      this.due.clear();
      await this.tend(readers, false);
    }
    this.tending = false;
  }

  private async tend(all: Reader[], thorough: boolean): Promise<void> {
    while (all.length > 0 && !this.stopped) {
      const readers = all.splice(0, QUEUES_PER_CALL).filter(({ consumers }) => consumers.length > 0);
      const asking = readers.map(({ consumers }) => consumers[0]!);
      const queues = readers.flatMap(({ key }, index) => [key, asking[index]!.member]);
      const reports = await this.sockets.run<Report[]>(TEND, [this.worker, this.lease, +thorough, ...queues]);
      readers.forEach((reader, index) => {
        if (reader.consumers.includes(asking[index]!)) this.apply(reader, reports[index]!, thorough);
        else if (reader.consumers.length > 0) this.tendIn(reader, 0);
      });
    }
  }

  private apply(reader: Reader, [claimable, nextDue]: Report, thorough: boolean): void {
    if (nextDue === undefined) {
      return this.events.gone(reader, new Error(`${reader.key} was deleted, or took this worker for dead`));
    }
    if (nextDue >= 0) this.tendIn(reader, nextDue);
    if (claimable) reader.claimable = true;
    if (claimable || !thorough) this.events.tended(reader);
  }
}
