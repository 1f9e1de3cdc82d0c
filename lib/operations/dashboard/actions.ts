import type { Restorable } from '../../bus/link/link.js';
import { errorText } from '../../util/error-text.js';
import { within } from '../../util/waiting.js';
import type { Action } from './protocol.js';
import type { Change } from './query.js';
import { Refusal } from './responses.js';

type NewAction = Pick<Action, 'id' | 'kind' | 'queue' | 'target' | 'total'>;

/** The server must answer a ping within this time, or nothing is sent. */
const PING_TIMEOUT = 3_000;
/** A request waits this long for its action, so that a quick one is answered as ended. */
const FIRST_WAIT = 300;
const KEPT = { count: 50, time: 10 * 60_000 };
const MAX_RUNNING = 32;
const LOST = 'The connection was lost.';

/** One action. It belongs to the process, so it goes on when its page is reloaded or closed. */
class Run implements Restorable {
  readonly ended: Promise<void>;
  action: Action;
  private hasLostConnection = false;
  private readonly stopping = new AbortController();

  constructor(action: NewAction, plan: () => Promise<Change>, onEnded: () => void) {
    this.action = { ...action, state: 'running', count: 0, version: 1, startedAt: Date.now() };
    this.ended = this.run(plan).then((ending) => {
      this.update({ ...ending, endedAt: Date.now() });
      onEnded();
    });
  }

  stop(error?: string): void {
    if (this.action.state !== 'running') return;
    this.update({ state: 'stopping', error });
    this.stopping.abort();
  }

  /** The action must not resume at some later time, when the connection comes back. */
  connectionLost(): void {
    this.hasLostConnection = true;
    this.stop(LOST);
  }

  async restore(): Promise<void> {}

  private async run(plan: () => Promise<Change>): Promise<Partial<Action>> {
    const { signal } = this.stopping;
    let change: Change | undefined;
    try {
      change = await planAndPing(plan);
      signal.throwIfAborted();
      change.link.feeds.add(this);
      const { count, isStopped } = await change.work({ signal, onProgress: ({ count }) => this.update({ count }) });
      return isStopped ? { ...this.stopped(), count } : { state: 'done', count, error: undefined };
    } catch (error) {
      if (signal.aborted && error === signal.reason) return this.stopped();
      return { state: change ? 'failed' : 'refused', error: errorText(error) };
    } finally {
      change?.link.feeds.delete(this);
    }
  }

  /** A step whose answer was lost with the connection may have been taken. */
  private stopped(): Partial<Action> {
    return this.hasLostConnection ? { state: 'failed', error: LOST } : { state: 'stopped' };
  }

  private update(changes: Partial<Action>): void {
    this.action = { ...this.action, ...changes, version: this.action.version + 1 };
  }
}

/** A hung server would apply a change whenever it wakes up, so it must first answer a ping. */
async function planAndPing(plan: () => Promise<Change>): Promise<Change> {
  const pinged = plan().then(async (change) => {
    await change.link.call('The dashboard', 0, (connection) => connection.ping());
    return change;
  });
  if (await within(PING_TIMEOUT, pinged)) return pinged;
  throw new Error(`The broker or the store did not answer within ${PING_TIMEOUT / 1000} s.`);
}

/** One connection's actions that run, and those that have lately ended. */
export class Actions {
  private readonly runs = new Map<string, Run>();

  constructor(private readonly onEnded: () => void) {}

  /** Oldest first. */
  list(): Action[] {
    const ended = [...this.runs.values()].filter(({ action }) => action.endedAt !== undefined);
    ended.forEach(({ action: { id, endedAt } }, index) => {
      if (index < ended.length - KEPT.count || endedAt! < Date.now() - KEPT.time) this.runs.delete(id);
    });
    return [...this.runs.values()].map(({ action }) => action);
  }

  /** A request that a browser or a proxy repeats has the same id, and starts nothing more. */
  async start(action: NewAction, plan: () => Promise<Change>): Promise<Action> {
    if (!this.runs.has(action.id)) {
      if (this.list().filter(({ endedAt }) => endedAt === undefined).length >= MAX_RUNNING) {
        throw new Refusal(503, `${MAX_RUNNING} actions are running already.`);
      }
      this.runs.set(action.id, new Run(action, plan, this.onEnded));
    }
    const run = this.find(action.id);
    await within(FIRST_WAIT, run.ended);
    return run.action;
  }

  find(id: string): Run {
    const run = this.runs.get(id);
    if (!run) throw new Refusal(404, 'This process knows no such action.');
    return run;
  }

  async stopAll(): Promise<void> {
    for (const run of this.runs.values()) run.stop('The server is closing.');
    await within(PING_TIMEOUT, Promise.all([...this.runs.values()].map(({ ended }) => ended)));
  }
}
