import { randomBytes } from 'node:crypto';
import type { Redis } from 'ioredis';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { sharedRuns } from '../../util/shared-runs.js';
import { BrokerFault } from '../../transport/broker-fault.js';
import { inOneWrite } from '../../transport/kit/in-one-write.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { socketOf } from './driver-internals.js';
import { replicaMarkOf } from './names.js';
import type { ServerInfo } from './server-info.js';
import type { Sockets } from './sockets.js';

const WAIT_STEP = 250;
const COUNT_STEP = 100;
const MARK_LIFETIME = 60_000;
/** A replica that leaves may have been promoted. This is long enough for the news of that to arrive. */
const TIME_TO_FAIL_OVER = 3_000;

type Settled = PromiseSettledResult<unknown>;

/** The primary whose replicas these are. */
interface Source {
  /** Without an address, it is the server that the app's URL leads to. */
  readonly address: string | undefined;
  /** The socket of the writes. */
  readonly client: Redis;
  /** Reads INFO, passes it to `update`, and updates the risks. */
  readInfo(): Promise<ServerInfo>;
}

/**
 * Confirms writes once the replicas have them. It waits for all that kept up lately: in a planned failover one replica
 * becomes the primary, while the others go on confirming what it will never get.
 */
export class Replication {
  /** Replicas that this app has seen, and has not given up on. */
  seen: number;
  /** The number of replicas by the Sentinels or INFO. An app that starts in a failover has never seen the one that was promoted. */
  private reported: number | undefined;
  private info: ServerInfo | undefined;
  private readonly configured: number;
  private readonly sharedWait = sharedRuns(() => this.wait());
  /** WAIT blocks its socket, so it has one that nothing else is sent on. */
  private waiter: Promise<Redis> | undefined;
  private latestKey = '';
  /** Whether the next wait serves a write that is known to have stored something. */
  private hasStored = false;
  private hasWarned = false;
  private readonly id = randomBytes(8).toString('hex');
  private serial = 0;
  /** So many replicas have all writes up to this serial. */
  private confirmed = { serial: 0, count: 0 };

  /** `seenBefore` is what the app's previous connection saw. */
  constructor(
    private readonly sockets: Sockets,
    private readonly source: Source,
    private readonly settings: ConnectionSettings,
    seenBefore: number,
  ) {
    this.configured = settings.redis.waitForReplicas ?? 0;
    this.seen = seenBefore;
  }

  /** Whether a write is confirmed only once some replica has it. */
  get hasReplica(): boolean {
    return this.seen > 0 || this.needed > 0;
  }

  get isAlone(): boolean {
    return this.reported === 0 && !this.hasReplica;
  }

  /** Without an append-only file, a replica that is attached but behind is all that stands between a crash and a loss. */
  private get needed(): number {
    const { info, settings } = this;
    const reliesOnOne = info && !info.hasAppendOnlyFile && info.attachedReplicas > 0;
    return Math.max(this.configured, reliesOnOne && !settings.acceptRisks.includes('redis-persistence') ? 1 : 0);
  }

  private get expected(): number {
    return Math.max(this.seen, this.reported ?? 0, this.needed);
  }

  update(info: ServerInfo): void {
    const { onlineReplicas } = info;
    // Redis goes on listing a silent replica for a minute, so only a rise counts.
    if (onlineReplicas > (this.info?.onlineReplicas ?? 0)) this.seen = Math.max(this.seen, onlineReplicas);
    // One may have come and been promoted since the last INFO.
    if (info.hasLostReplicas && !this.info?.hasLostReplicas && this.seen === 0) this.reported = undefined;
    this.info = info;
  }

  /** Finds the replicas that INFO cannot show: one that has caught up again, and all where it is withheld. */
  async count(): Promise<void> {
    const { info } = this;
    if (!info?.isWithheld && (info?.onlineReplicas ?? 0) <= this.seen) return;
    const waiter = await this.openWaiter();
    // WAIT for more replicas than exist times out, and tells their number. If it is refused, we can wait for none.
    const [answer] = await Promise.allSettled([this.sockets.call<number>('wait', [1_000, COUNT_STEP], waiter)]);
    if (answer.status === 'fulfilled') this.seen = Math.max(this.seen, answer.value);
  }

  /** Resolves once the replicas have all that Redis has answered so far. `key` is one that was written. */
  confirm(key: string): Promise<void> {
    this.latestKey = key;
    this.hasStored = true;
    return this.sharedWait();
  }

  /**
   * Like `confirm`, for a write that has just been sent, which saves the round trip of its answer. The wait runs on
   * another socket and may overtake the write. So a serial follows the write, and the wait covers it only if it has
   * read that serial. Returns the function that resolves once the write is confirmed.
   */
  confirmAhead(key: string): (() => Promise<void>) | undefined {
    if (this.expected === 0) return undefined;
    const serial = ++this.serial;
    const noting = this.sockets.call('set', [this.serialKeyOf(key), serial, 'PX', MARK_LIFETIME], this.source.client);
    this.latestKey = key;
    const waiting = this.sharedWait();
    // The write may store nothing, and then nobody asks.
    void Promise.allSettled([noting, waiting]);
    return async () => {
      await waiting;
      if (this.confirmed.serial < serial || this.confirmed.count < this.expected) await this.confirm(key);
    };
  }

  /** Hosted services close a socket that stays idle, and that would end the connection. */
  async ping(): Promise<void> {
    if (this.waiter) await this.sockets.call('ping', [], await this.waiter);
  }

  /**
   * WAIT covers what Redis had done by its own socket's last write, so a mark is written there first. A full Redis
   * refuses that, as does a slot on the move. WAIT must then block the socket of the writes, and all calls behind it.
   */
  private async wait(): Promise<void> {
    const { hasStored } = this;
    this.hasStored = false;
    this.reported ??= (await this.sockets.replicasBySentinel()) ?? (this.info?.hasLostReplicas ? 1 : 0);
    if (this.expected === 0) return;
    const waiter = await this.openWaiter();
    const [[read, mark], count] = await this.firstStep(waiter);
    const isMarked = mark.status === 'fulfilled';
    if (!isMarked && !hasStored) return;
    const { client } = this.source;
    this.confirmed = {
      serial: read.status === 'fulfilled' ? Number(read.value) : 0,
      count: await (isMarked ? this.waitOn(waiter, count) : this.waitOn(client, await this.step(client))),
    };
  }

  /** Resolves to the number of replicas that have it all. */
  private async waitOn(client: Redis, count: number): Promise<number> {
    // It counts steps and not time, as no news of a failover can arrive while either process is stalled.
    for (let waited = WAIT_STEP; count < this.expected; waited += WAIT_STEP) {
      if (waited % TIME_TO_FAIL_OVER === 0 && (await this.goesOnWith(count))) return count;
      count = await this.step(client);
    }
    this.seen = Math.max(this.seen, count);
    this.hasWarned = false;
    return count;
  }

  private serialKeyOf(key: string): string {
    return `${replicaMarkOf(key)}:${this.id}`;
  }

  /** Reads the serial, writes the mark, and waits, in one round trip. */
  private firstStep(waiter: Redis): Promise<[[read: Settled, mark: Settled], count: number]> {
    const { sockets, latestKey } = this;
    return inOneWrite(socketOf(waiter), () => {
      const reading = sockets.call('get', [this.serialKeyOf(latestKey)], waiter);
      const marking = sockets.call('set', [replicaMarkOf(latestKey), '', 'PX', MARK_LIFETIME], waiter);
      return Promise.all([Promise.allSettled([reading, marking]), this.step(waiter)]);
    });
  }

  private step(client: Redis): Promise<number> {
    return this.sockets.call<number>('wait', [this.expected, WAIT_STEP], client).catch((error: unknown) => {
      const refused = `Redis has replicas, and will not wait for them: ${withoutFullStop(errorText(error))}.`;
      const fix =
        'Grant the user +wait, or use a service that has it. To accept that a failover loses the latest tasks, set redis.waitForReplicas: 0.';
      throw this.sockets.failure ?? new BrokerFault(`${refused} ${fix}`);
    });
  }

  /** Gives up on the replicas that are missing, unless too few are left or another server has become the primary. */
  private async goesOnWith(count: number): Promise<boolean> {
    const { sockets, source, settings } = this;
    await source.readInfo();
    if (count < this.needed) {
      const why = this.configured > 0 ? `redis.waitForReplicas is ${this.configured}` : 'Redis has no append-only file';
      if (!this.hasWarned) settings.log.warn(`Publishes wait: ${count} replicas keep up, and ${why}. Start more.`);
      this.hasWarned = true;
      return false;
    }
    sockets.release(await sockets.openBeside(source.client, source.address));
    if (count < this.seen) settings.log.warn(`Redis has lost a replica. Publishes go on, and wait for ${count}.`);
    this.seen = count;
    this.reported = 0;
    this.hasWarned = false;
    await source.readInfo();
    return true;
  }

  private openWaiter(): Promise<Redis> {
    return (this.waiter ??= this.sockets.openBeside(this.source.client, this.source.address).catch((error: unknown) => {
      // A refusal may pass, as that of a busy server does.
      this.waiter = undefined;
      throw error;
    }));
  }
}
