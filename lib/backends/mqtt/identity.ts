import type { BuiltInSettings } from '../built-in-settings.js';
import { randomId } from './names.js';

const NEVER = 0xffff_ffff;
const MIN_ANONYMOUS_EXPIRY = 10_000;

/** Who this app is to the broker. It outlives each connection. */
export class Identity {
  readonly clientId: string;
  /** In seconds. */
  readonly sessionExpiry: number;
  /** Whether a later process can take up the session. */
  readonly durable: boolean;
  /** Set where a `Rescuer` connects under an absent worker's id, to pass its messages on. */
  readonly isBorrowed?: boolean;
  /** Whether it has had a session before. */
  hasOpened = false;

  constructor({ mqtt: { clientId, sessionExpiry }, lease }: BuiltInSettings) {
    this.clientId = clientId ?? `pb-${randomId()}`;
    this.durable = clientId !== undefined;
    // Nobody resumes a dead anonymous worker's session, and it takes its share of the tasks until it expires.
    const expiry = sessionExpiry ?? (this.durable ? undefined : Math.max(lease, MIN_ANONYMOUS_EXPIRY));
    this.sessionExpiry = expiry === undefined ? NEVER : Math.ceil(expiry / 1000);
  }
}
