import { randomBytes } from 'node:crypto';
import type { BuiltInSettings } from '../built-in-settings.js';

const WEEK = 7 * 24 * 3_600_000;
const MIN_ANONYMOUS_EXPIRY = 10_000;

/** Who this app is to the broker. It outlives each connection. */
export class Identity {
  /** Tells this process from another that was given the same client id. */
  readonly instance = randomBytes(8).toString('hex');
  readonly clientId: string;
  /** In seconds. */
  readonly sessionExpiry: number;
  /** Whether a later process can take up the session. */
  readonly durable: boolean;
  /** Whether it has had a session before. */
  hasOpened = false;
  private rival: string | undefined;

  constructor(private readonly settings: BuiltInSettings) {
    const { clientId, sessionExpiry } = settings.mqtt;
    // Nobody resumes a dead anonymous worker's session, and it takes its share of the tasks until it expires.
    const usual = clientId === undefined ? Math.max(settings.lease, MIN_ANONYMOUS_EXPIRY) : WEEK;
    this.clientId = clientId ?? `pb-${this.instance}`;
    this.sessionExpiry = Math.ceil((sessionExpiry ?? usual) / 1000);
    this.durable = clientId !== undefined && this.sessionExpiry > 0;
  }

  sessionOpened(): void {
    if (this.hasOpened) return;
    this.hasOpened = true;
    const guarantee = this.durable
      ? `If this worker dies, its share waits in the session "${this.clientId}" for ${this.sessionExpiry} s, ` +
        'until a worker with that mqtt.clientId starts.'
      : 'If this worker dies, or is the last to stop, the tasks that it holds are lost. ' +
        'To keep them, give each replica a stable mqtt.clientId and a session that outlasts a restart.';
    this.settings.log.log(`On MQTT, tasks and groups are kept only once a worker has subscribed. ${guarantee}`);
  }

  claimedBy(instance: string): void {
    if (instance === this.instance || instance === this.rival) return;
    this.rival = instance;
    this.settings.log.error(
      `Another live process uses the MQTT client id "${this.clientId}". The two will keep taking the session from ` +
        'each other, and run tasks twice. Give each replica its own mqtt.clientId.',
    );
  }
}
