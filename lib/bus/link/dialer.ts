import { addressOf } from '../../config/broker-url.js';
import type { Settings } from '../../config/resolve-settings.js';
import { ConnectionError } from '../../errors.js';
import { BrokerFault, isBrokerFault } from '../../transport/broker-fault.js';
import type { Connection } from '../../transport/connection.js';
import type { TransportDefinition } from '../../transport/definition.js';
import { reconnectDelay } from '../../transport/reconnect-delay.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { sleep } from '../../util/waiting.js';
import type { Outages } from './outages.js';

const ATTEMPT_TIMEOUT = 10_000;
/** A node that hangs should not hold up the others for long. If all are slow, later rounds allow for that. */
const FIRST_ROUND_TIMEOUT = 3_000;
/** A problem that stays the same is logged again after this many rounds. */
const REPORT_EVERY = 12;
const PART_OF = { delay: 'delays', inspection: 'inspection', rawAmqp: 'raw' } as const;

interface DialerEvents {
  /** Called in the same turn in which the connection opens, so that no loss comes between. */
  connected(connection: Connection): Promise<void>;
  lost(connection: Connection, cause: Error): void;
}

/** Opens connections. It tries the broker's nodes in turn, until one answers. */
export class Dialer {
  private turn = 0;

  constructor(
    private readonly settings: Settings,
    private readonly outages: Outages,
    private readonly events: DialerEvents,
  ) {}

  /** The current node, as it is safe to log. */
  get name(): string {
    const { transport } = this.settings;
    return transport.schemes.length === 0 ? transport.name : `${transport.name} at ${addressOf(this.url)}`;
  }

  /** With no deadline it never gives up, not even on a refused login: a broker that is starting may refuse one. */
  async dial(signal: AbortSignal, deadline = Infinity): Promise<void> {
    const nodes = this.settings.urls.length;
    const { role = 'broker' } = this.settings;
    const reported = new Set<string>();
    for (let failures = 0; !signal.aborted; failures++) {
      const longest = nodes > 1 && failures < nodes ? FIRST_ROUND_TIMEOUT : ATTEMPT_TIMEOUT;
      try {
        return await this.attempt(signal, Math.min(longest, Math.max(deadline - performance.now(), 250)));
      } catch (error) {
        if (signal.aborted) return;
        this.outages.dialFailed(failures + 1 >= nodes);
        const problem = `Cannot connect to ${this.name}: ${this.explain(error)}`;
        if (deadline !== Infinity && isBrokerFault(error)) throw new ConnectionError(problem);
        const left = deadline - performance.now();
        if (left <= 0) {
          const waited = `Gave up after ${this.settings.connectTimeout} ms (connectTimeout)`;
          throw new ConnectionError(`${withoutFullStop(problem)}. ${waited}. Start the ${role}, or correct its URL.`);
        }
        if (failures % (REPORT_EVERY * nodes) === 0) reported.clear();
        if (!reported.has(problem)) this.settings.log.warn(`${withoutFullStop(problem)}. Trying again.`);
        reported.add(problem);
        this.turn = (this.turn + 1) % nodes;
        // It sleeps only once every node has had its turn.
        const rounds = (failures + 1) / nodes;
        if (Number.isInteger(rounds)) await sleep(Math.min(reconnectDelay(rounds - 1), left), signal);
      }
    }
  }

  private get url(): string {
    return this.settings.urls[this.turn]!;
  }

  private async attempt(signal: AbortSignal, timeout: number): Promise<void> {
    const attempt = new AbortController();
    const giveUp = (): void => attempt.abort(new Error(`no answer within ${Math.round(timeout)} ms`));
    const timer = setTimeout(giveUp, timeout);
    signal.addEventListener('abort', giveUp);
    let opened: Connection | undefined;
    const onLost = (cause: Error): void => (opened ? this.events.lost(opened, cause) : attempt.abort(cause));
    try {
      const { transport } = this.settings;
      opened = await transport.connect(this.settings, { url: this.url, signal: attempt.signal, onLost });
      checkParts(transport, opened);
    } catch (error) {
      throw attempt.signal.aborted && !isBrokerFault(error) ? attempt.signal.reason : error;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    }
    if (attempt.signal.aborted) {
      opened.destroy();
      throw attempt.signal.reason;
    }
    this.outages.connected(opened.serverId);
    await this.events.connected(opened);
  }

  /** A backend names `driverOptions` as the fix, and does not know that the store has its own. */
  private explain(error: unknown): string {
    const text = this.withoutLogin(errorText(error));
    return this.settings.role === 'store' ? text.replaceAll('driverOptions', 'store.driverOptions') : text;
  }

  /** A server's or a driver's words on a failed login may repeat it. A user with no password is most likely a token. */
  private withoutLogin(text: string): string {
    const { username, password } = new URL(this.url);
    const secret = password || username;
    if (!secret) return text;
    const forms = [secret, decodeURIComponent(secret)].map((form) => form.replace(/[^\w]/g, '\\$&'));
    return text.replace(new RegExp(`(?<=["'])(${forms.join('|')})(?=["'])`, 'g'), '…');
  }
}

/** Lets the rest of the bus count on each optional part that a capability promises. */
function checkParts({ name, capabilities }: TransportDefinition, connection: Connection): void {
  for (const [capability, part] of Object.entries(PART_OF)) {
    if (!capabilities[capability as keyof typeof PART_OF] || connection[part]) continue;
    connection.destroy();
    throw new BrokerFault(`The ${name} transport has the capability ${capability}, but its connection has no ${part}.`);
  }
}
