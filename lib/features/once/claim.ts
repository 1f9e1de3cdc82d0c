import { randomUUID } from 'node:crypto';
import type { SharedStore } from '../../bus/link/shared-store.js';
import { SHORT_LOCK } from '../../store/lock.js';
import type { Entry, WaitOptions } from '../../store/store.js';

/** The value of a key that is used up. Release 0.2 reads only this text, so the value cannot also name its writer. */
export const PUBLISHED = 'published';
const SENDING = 'sending';
/** In place of the time until which a claim holds. */
const RELEASED = 0;
const RENEWAL_INTERVAL = SHORT_LOCK / 4;
/** How long a call may be frozen, and still learn that another has won. */
const WINNER_LIFETIME = 30 * 24 * 3_600_000;

/** One call of `publishOnce`. */
export interface Call {
  readonly key: string;
  readonly window: number;
  readonly limits: WaitOptions | undefined;
}

/**
 * A call's right to send its key's message. The key holds `sending <message id> <holder> <until>`. Unlike a lock, that
 * outlives a silent holder by the window, so a call that takes over sends under the same id.
 *
 * Time decides only when to take over. Who wins is decided by conditional writes, however late they come.
 */
export class Claim {
  private readonly holder = randomUUID();
  /** On the store's clock. */
  private until = 0;
  /** What it may have left in the key: a write without an answer may have been carried out. */
  private values: string[] = [];
  private renewal: Promise<unknown> | undefined;

  private constructor(
    private readonly store: SharedStore,
    private readonly call: Call,
    readonly messageId: string,
    /** Whether its message has had no other holder. */
    private isFirst: boolean,
  ) {}

  /** Resolves to the claim, or to the value that the key has instead. */
  static async take(store: SharedStore, call: Call): Promise<Claim | string | undefined> {
    const first = new Claim(store, call, randomUUID(), true);
    const found = await first.replace([undefined]);
    const other = found instanceof Claim ? undefined : parse(found);
    if (!other) return found;
    const silence = (await store.now(call.limits)) - other.until;
    if (silence < 0) return found;
    // A write that arrived late may have brought back the claim on a message whose window is over.
    const isOver = other.until !== RELEASED && silence > call.window;
    const next = isOver ? first : new Claim(store, call, other.messageId, false);
    return next.replace([found as string]);
  }

  /** Whether nobody has taken over. It asks the store only after a late answer. */
  async isStillHeld(): Promise<boolean> {
    if (this.until - (await this.store.now(this.call.limits)) > SHORT_LOCK / 2) return true;
    // The late write may have been sent twice, with another holder in between, so `finish` must look for a rival.
    this.isFirst = false;
    return (await this.replace(this.values)) === this;
  }

  /** Keeps others waiting for as long as `work` takes. */
  async holdDuring(work: () => Promise<void>): Promise<void> {
    // The link reports an outage. A renewal that fails costs no more than a repeat of the message.
    const renew = (): unknown =>
      (this.renewal ??= Promise.allSettled([this.replace(this.values)]).then(() => (this.renewal = undefined)));
    const timer = setInterval(renew, RENEWAL_INTERVAL).unref();
    try {
      await work();
    } finally {
      clearInterval(timer);
    }
  }

  /** Lets the next call take over at once. The id stays, as a send that failed may have arrived all the same. */
  async release(): Promise<void> {
    await this.renewal;
    const entry = { value: this.valueUntil(RELEASED), lifetime: this.call.window };
    await this.store.write({ key: this.call.key, entry, ifValueIn: this.values });
  }

  /** Uses the key up, once the broker has the message. Of all calls that sent it, one gets true. */
  async finish(): Promise<boolean> {
    if (this.renewal) await this.renewal;
    const { store, holder } = this;
    const { key, window, limits } = this.call;
    const entry = { value: PUBLISHED, lifetime: window };
    if (this.isFirst && (await store.write({ key, entry, ifValueIn: this.values }, limits)).isWritten) return true;

    // Another call took over, or that write was a repeat and met its own result. Whoever has taken over comes here
    // before it uses the key up, so the first to note itself is the only winner.
    const winner = { value: holder, lifetime: WINNER_LIFETIME };
    const noted = await store.write({ key: `${key}:${this.messageId}`, entry: winner, ifValueIn: [undefined] }, limits);
    const hasWon = noted.isWritten || noted.found === holder;
    await this.useUp(entry, hasWon ? [...this.values, undefined] : this.values);
    return hasWon;
  }

  /** Ends whichever claim there is on this message, and leaves that on a later one alone. */
  private async useUp(entry: Entry, ifValueIn: readonly (string | undefined)[]): Promise<void> {
    const result = await this.store.write({ key: this.call.key, entry, ifValueIn }, this.call.limits);
    if (!result.isWritten && parse(result.found)?.messageId === this.messageId) await this.useUp(entry, [result.found]);
  }

  /** Resolves to this claim if the key had one of these values, and otherwise to the one that it has. */
  private async replace(expected: readonly (string | undefined)[]): Promise<this | string | undefined> {
    const { key, window, limits } = this.call;
    const until = Math.ceil((await this.store.now(limits)) + SHORT_LOCK);
    const entry = { value: this.valueUntil(until), lifetime: SHORT_LOCK + window };
    this.values = [...this.values, entry.value];
    const result = await this.store.write({ key, entry, ifValueIn: [...expected, entry.value] }, limits);
    if (!result.isWritten) return result.found;
    [this.until, this.values] = [until, [entry.value]];
    return this;
  }

  private valueUntil(until: number): string {
    return `${SENDING} ${this.messageId} ${this.holder} ${until}`;
  }
}

/** `undefined` for anything else, such as a lock of release 0.2, which expires by itself. */
function parse(value: string | undefined): { messageId: string; until: number } | undefined {
  const [state, messageId, , until] = value?.split(' ') ?? [];
  return state === SENDING ? { messageId: messageId!, until: Number(until) } : undefined;
}
