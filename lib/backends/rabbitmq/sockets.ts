import type { Channel, ChannelModel, connect as amqpConnect, credentials } from 'amqplib';
import type { ConnectionSettings } from '../built-in-settings.js';
import type { Log } from '../../transport/connection.js';
import { SocketGroup } from '../../transport/kit/socket-group.js';
import { coalesceWrites } from './driver-internals.js';
import { explainConnectError, explainLimit } from './faults.js';
import { tune } from './tuning.js';

const SOCKET_DEFAULTS = { noDelay: true, timeout: 10_000, writableHighWaterMark: 256 * 1024 };

interface Driver {
  readonly connect: typeof amqpConnect;
  readonly credentials: typeof credentials;
}

/**
 * Two AMQP connections. Short of memory or disk, RabbitMQ stops reading from a socket
 * that publishes; acks and declarations use the other, so that workers can still empty the queues.
 */
export class Sockets extends SocketGroup {
  onBlocking: ((blocked: boolean) => void) | undefined;
  private isBlocked = false;
  private onConfirm: (() => void) | undefined;
  private readonly blockWaiters = new Set<() => void>();
  private probes: readonly [Channel, Channel] | undefined;

  private constructor(
    readonly publishing: ChannelModel,
    readonly consuming: ChannelModel,
    aborter: AbortController,
    private readonly dial: () => Promise<ChannelModel>,
    log: Log,
  ) {
    super();
    this.onEnd(() => aborter.abort());
    publishing.on('blocked', (reason) => {
      this.isBlocked = true;
      log.warn(`RabbitMQ has paused publishing (${reason}). Consuming goes on.`);
      for (const wake of this.blockWaiters) wake();
      this.onBlocking?.(true);
    });
    publishing.on('unblocked', () => {
      this.isBlocked = false;
      log.log('RabbitMQ has resumed publishing.');
      this.onBlocking?.(false);
    });
  }

  static async open(
    driver: Driver,
    { url, driverOptions, lease, log }: ConnectionSettings,
    signal: AbortSignal,
  ): Promise<Sockets> {
    const aborter = new AbortController();
    let sockets: Sockets | undefined;
    let earlyFailure: Error | undefined;
    const lose = (cause: Error): void => {
      earlyFailure ??= cause;
      if (sockets) sockets.fail(cause);
      else aborter.abort();
    };
    // Reconnecting is the bus's work, so amqplib's own recovery stays off whatever the options say.
    const fixed = { recovery: undefined, signal: aborter.signal };
    const tuned = tune(url, lease, log);
    const dial = (): Promise<ChannelModel> =>
      driver.connect(tuned, { ...SOCKET_DEFAULTS, ...loginOf(driver, url), ...driverOptions, ...fixed });
    const openOne = async (): Promise<ChannelModel> => {
      const model = await dial();
      model.on('error', lose);
      model.on('close', (cause) => cause && lose(cause));
      coalesceWrites(model);
      return model;
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', () => aborter.abort(), { once: true });
    try {
      const [publishing, consuming] = await Promise.all([openOne(), openOne()]);
      sockets = new Sockets(publishing, consuming, aborter, dial, log);
      sockets.probes = await Promise.all([sockets.openProbe(publishing), sockets.openProbe(consuming)]);
      return sockets;
    } catch (error) {
      const cause = earlyFailure ?? (error as Error);
      aborter.abort();
      throw explainConnectError(cause, url);
    }
  }

  /** Where the connection is lost meanwhile, rejects with the cause and not with amqplib's "channel ended". */
  async attempt<T>(work: () => Promise<T>): Promise<T> {
    this.checkOpen();
    try {
      return await work();
    } catch (error) {
      throw this.failure ?? error;
    }
  }

  /** Runs `work` on a connection of its own, as the broker may answer by closing that. Resolves to whether it worked. */
  async tryApart(work: (channel: Channel) => Promise<unknown>): Promise<boolean> {
    const ignore = (): void => undefined;
    const model = (await this.dial()).on('error', ignore);
    const [outcome] = await Promise.allSettled([
      model.createChannel().then((channel) => work(channel.on('error', ignore))),
    ]);
    await Promise.allSettled([model.close()]);
    return outcome.status === 'fulfilled';
  }

  async ping(): Promise<void> {
    const [publishing, consuming] = this.probes!;
    // The answer may wait behind a long burst of publishes, whose confirms show just as well that the broker reads.
    const confirmed = new Promise<void>((resolve) => (this.onConfirm = resolve));
    const answered = (): Promise<unknown> => Promise.race([publishing.prefetch(1), confirmed]);
    await Promise.all([consuming.prefetch(1), this.unlessBlocked(answered)]);
  }

  readonly noteConfirm = (): void => {
    this.onConfirm?.();
    this.onConfirm = undefined;
  };

  /** Waits for work on the publishing socket, but not while the broker refuses to read from it. */
  unlessBlocked(work: () => Promise<unknown>): Promise<void> {
    if (this.isBlocked) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const done = work();
      this.blockWaiters.add(resolve);
      void done.then(() => resolve(), reject).finally(() => this.blockWaiters.delete(resolve));
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.consuming.close(), this.unlessBlocked(() => this.publishing.close())]);
  }

  private fail(cause: Error): void {
    const fault = explainLimit(cause);
    if (!fault || this.failure) return this.lose(cause);
    this.end(fault);
    // The calls under way reject first. The bus would otherwise repeat them, and cost the next connection too.
    setImmediate(() => this.onLost?.(fault));
  }

  /** A channel that does nothing else, so that a ping never waits behind slow work. */
  private async openProbe(model: ChannelModel): Promise<Channel> {
    const channel = await model.createChannel();
    return channel.on('error', this.lose);
  }
}

/** amqplib decodes a URL's login as Latin-1, which spoils any other character. */
function loginOf({ credentials }: Driver, url: string): object {
  if (!URL.canParse(url)) return {};
  const { username, password } = new URL(url);
  if (username === '' && password === '') return {};
  return { credentials: credentials.plain(decodeURIComponent(username), decodeURIComponent(password)) };
}
