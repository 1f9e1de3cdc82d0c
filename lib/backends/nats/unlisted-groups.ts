import { Denied, isTransient, NoJetStream, Refusal } from './faults.js';
import { RETRY_FOR, RETRY_INTERVAL } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import { GROUPS, Subject } from './names.js';

/** The one request by which a server tells a user of its leaf connections. */
const ACCOUNT_STATS = '$SYS.REQ.ACCOUNT.PING.STATZ';

/**
 * What is known of the groups' stream while its subjects cannot be read:
 * - `answers`: it is there, so any broadcast may be a group's;
 * - `silent`: it does not exist, or it is behind a link that is down;
 * - `none`: there is no way to ask, or the options say that there is none.
 */
export type Unlisted = 'answers' | 'silent' | 'none';

interface AccountStats {
  readonly data?: { readonly account_statz?: readonly { readonly leafnodes?: number }[] };
}

/**
 * Looks for the groups' stream without JetStream's API, which a user may be denied, and which does not cross the link
 * of a leaf node without a domain. The stream's own subjects do.
 */
export class UnlistedGroups {
  private mayAskForStats = true;

  constructor(private readonly js: JetStream) {}

  /** Keeps trying where the stream has answered before, or the hub is cut off. `cause` is why the API could not be used. */
  async find(cause: Denied | NoJetStream): Promise<Unlisted> {
    const { socket } = this.js;
    if (socket.settings.nats.jetStream === false) return 'none';
    for (const deadline = performance.now() + RETRY_FOR; ; await socket.sleep(RETRY_INTERVAL)) {
      const found = await this.probe();
      if (found !== 'silent') return found;
      const isCutOff = await this.isCutOff();
      if (!isCutOff && !socket.memory.hasUnlistedGroups) break;
      if (performance.now() > deadline) throw isCutOff ? cutOff() : silent();
    }
    if (cause instanceof NoJetStream && !cause.isCertain) {
      socket.warnOnce(
        'JetStream does not answer. If there is none, set nats.jetStream to false. If this is a leaf node, ' +
          'set nats.domain: until its hub answers, broadcasts for groups are kept only in this process.',
      );
    }
    return 'silent';
  }

  /** The stream answers an empty message on its own subject, and keeps nothing of it. */
  async probe(): Promise<Unlisted> {
    try {
      await this.js.requests.send(Subject.groupsBarrier);
    } catch (error) {
      if (error instanceof Denied) return 'none';
      if (isTransient(error)) return 'silent';
      if (!(error instanceof Refusal)) throw error;
    }
    this.js.socket.memory.hasUnlistedGroups = true;
    return 'answers';
  }

  async isCutOff(): Promise<boolean> {
    const { socket } = this.js;
    return socket.isNamedLeaf && !socket.offersJetStream && (await this.isLinked()) === false;
  }

  /** Whether the server has a leaf connection; `undefined` if it does not tell. */
  async isLinked(): Promise<boolean | undefined> {
    if (!this.mayAskForStats) return undefined;
    const [outcome] = await Promise.allSettled([this.js.requests.send<AccountStats>(ACCOUNT_STATS)]);
    this.mayAskForStats = outcome.status === 'fulfilled';
    const count = outcome.status === 'fulfilled' ? outcome.value.data?.account_statz?.[0]?.leafnodes : undefined;
    return count === undefined ? undefined : count > 0;
  }
}

function cutOff(): Error {
  return new Error(
    'The NATS leaf node is cut off from its hub, so a group could miss this broadcast. ' +
      'Restore the link, or set nats.jetStream to false if no group needs it.',
  );
}

function silent(): Error {
  return new Error(`The stream ${GROUPS} does not answer. Check that JetStream is running and can be reached.`);
}
