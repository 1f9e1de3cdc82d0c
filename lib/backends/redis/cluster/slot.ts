import { setTimeout as sleep } from 'node:timers/promises';
import type { Request } from '../database.js';
import type { Primary } from '../primary.js';

/** ASK and TRYAGAIN come while a slot's keys lie on two nodes. A script needs them together, so it waits. */
const REDIRECT = /^(?:MOVED \d+ (\S+)|ASK |TRYAGAIN )/;
const RETRY_DELAY = 25;
const STUCK_AFTER = 10_000 / RETRY_DELAY;

interface Call {
  readonly request: Request<unknown>;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

interface SlotEvents {
  primaryAt(address: string): Promise<Primary>;
  stuck(): void;
}

/** Sends the commands on one slot to its owner, and keeps their order when the slot moves. */
export class Slot {
  private readonly redirected: Call[] = [];
  /** Made since the first redirect, so they go after those. */
  private readonly held: Call[] = [];
  private movedTo: string | undefined;
  private unanswered = 0;
  private rounds = 0;

  /** Any primary will do at first: it names the owner. */
  constructor(
    private owner: Primary,
    private readonly events: SlotEvents,
  ) {}

  send<T>(request: Request<T>): Promise<T> {
    return new Promise<unknown>((resolve, reject) => {
      if (this.redirected.length > 0) this.held.push({ request, resolve, reject });
      else void this.dispatch({ request, resolve, reject });
    }) as Promise<T>;
  }

  private async dispatch(call: Call): Promise<void> {
    this.unanswered++;
    try {
      call.resolve(await call.request(this.owner));
    } catch (error) {
      const redirect = REDIRECT.exec((error as Error).message);
      if (redirect) this.redirected.push(call);
      else call.reject(error);
      this.movedTo = redirect?.[1] ?? this.movedTo;
    }
    if (--this.unanswered > 0) return;
    if (this.redirected.length > 0) await this.sendAgain();
    else this.rounds = 0;
  }

  private async sendAgain(): Promise<void> {
    if (this.rounds++ > 0 || this.movedTo === undefined) await sleep(RETRY_DELAY);
    if (this.rounds === STUCK_AFTER) this.events.stuck();
    // A node that cannot be reached ends the connection, and the calls then fail with that.
    if (this.movedTo !== undefined) this.owner = await this.events.primaryAt(this.movedTo).catch(() => this.owner);
    this.movedTo = undefined;
    for (const call of [...this.redirected.splice(0), ...this.held.splice(0)]) void this.dispatch(call);
  }
}
