import type { Connection, Delivery, Intake, Receiver } from '../../transport/connection.js';
import type { Link, Restorable } from './link.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { reconnectDelay } from '../../transport/reconnect-delay.js';
import { within } from '../../util/waiting.js';

const STOP_TIMEOUT = 3_000;

/** One opening of a feed. Once it is lost, the broker hands its unsettled deliveries to someone else. */
export interface FeedSession {
  readonly connection: Connection;
  lost: boolean;
}

export interface FeedSource {
  readonly name: string;
  open(connection: Connection, receiver: Receiver): Promise<Intake>;
  deliver(delivery: Delivery, session: FeedSession): void;
  interrupted?(): void;
}

interface Opening {
  readonly session: FeedSession;
  readonly intake: Promise<Intake>;
  /** Set while it delivers. */
  active: Intake | undefined;
}

/** A listener or consumer that opens itself again after a reconnect, or after dying on a live connection. */
export class Feed implements Restorable {
  private opening: Opening | undefined;
  private reopenTimer: NodeJS.Timeout | undefined;
  private failures = 0;
  private stopped = false;

  constructor(
    private readonly link: Link,
    private readonly source: FeedSource,
  ) {}

  get active(): boolean {
    return this.opening?.active !== undefined;
  }

  get canResize(): boolean {
    return this.opening?.active?.resize !== undefined;
  }

  /** It holds until the feed opens again. */
  async resize(prefetch: number): Promise<void> {
    const resized = this.opening?.active?.resize?.(prefetch);
    if (resized) await within(STOP_TIMEOUT, resized);
  }

  /** In the background, it resolves at once, and failures are logged and tried again. */
  async start(inBackground = false): Promise<void> {
    if (inBackground) return this.link.keep(this);
    this.link.feeds.add(this);
    try {
      await this.link.call(`Subscribing ${this.source.name}`, 0, (connection) => this.open(connection));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async restore(connection: Connection): Promise<void> {
    const opened = this.open(connection);
    const { opening } = this;
    await opened.catch((error: unknown) => opening && this.reopen(opening, error));
  }

  connectionLost(): void {
    clearTimeout(this.reopenTimer);
    const { opening } = this;
    if (!opening) return;
    this.opening = undefined;
    opening.session.lost = true;
    this.source.interrupted?.();
  }

  /** Ends new deliveries. The feed still learns of a lost connection until `forget`. */
  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.reopenTimer);
    if (!this.opening?.active) this.forget();
    if (this.opening) await this.end(this.opening);
  }

  forget(): void {
    this.link.feeds.delete(this);
  }

  private async open(connection: Connection): Promise<void> {
    if (this.stopped) return;
    if (this.opening?.session.connection !== connection) {
      clearTimeout(this.reopenTimer);
      const session = { connection, lost: false };
      const intake = this.source.open(connection, {
        deliver: (delivery) => this.source.deliver(delivery, session),
        lost: (cause) => this.opening?.session === session && this.reopen(this.opening, cause),
      });
      this.opening = { session, intake, active: undefined };
    }
    const { opening } = this;
    const intake = await opening.intake;
    opening.active = this.stopped ? undefined : intake;
    this.failures = 0;
  }

  private reopen(opening: Opening, cause: unknown): void {
    if (this.opening !== opening) return;
    this.connectionLost();
    void this.end(opening);
    if (this.stopped) return;
    this.link.settings.log.warn(
      `${this.source.name} lost its subscription: ${withoutFullStop(errorText(cause))}. Subscribing again.`,
    );
    this.reopenTimer = setTimeout(() => void this.restore(opening.session.connection), reconnectDelay(this.failures++));
  }

  private async end(opening: Opening): Promise<void> {
    opening.active = undefined;
    // An opening that failed, or whose connection is gone, has nothing left to stop.
    const stopped = opening.intake.then((intake) => intake.stop()).catch(() => undefined);
    await within(STOP_TIMEOUT, stopped);
  }
}
