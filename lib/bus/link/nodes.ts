import { addressOf } from '../../config/broker-url.js';
import type { Settings } from '../../config/resolve-settings.js';

const ATTEMPT_TIMEOUT = 10_000;
/** A node that hangs should not hold up the others for long. If all are slow, later rounds allow for that. */
const FIRST_ROUND_TIMEOUT = 3_000;

/** The broker's addresses, which take turns. */
export class Nodes {
  private turn = 0;

  constructor(private readonly settings: Settings) {}

  get count(): number {
    return this.settings.urls.length;
  }

  get url(): string {
    return this.settings.urls[this.turn]!;
  }

  /** The current node, as it is safe to log. */
  get name(): string {
    const { transport } = this.settings;
    return transport.schemes.length === 0 ? transport.name : `${transport.name} at ${addressOf(this.url)}`;
  }

  /** A server's or a driver's words on a failed login may repeat it. A user with no password is most likely a token. */
  withoutLogin(text: string): string {
    const { username, password } = new URL(this.url);
    const secret = password || username;
    if (!secret) return text;
    const forms = [secret, decodeURIComponent(secret)].map((form) => form.replace(/[^\w]/g, '\\$&'));
    return text.replace(new RegExp(`(?<=["'])(${forms.join('|')})(?=["'])`, 'g'), '…');
  }

  /** For an attempt that follows this many failed ones. */
  timeoutAfter(failures: number): number {
    return this.count > 1 && failures < this.count ? FIRST_ROUND_TIMEOUT : ATTEMPT_TIMEOUT;
  }

  advance(): void {
    this.turn = (this.turn + 1) % this.count;
  }
}
