import { sharedRuns } from '../util/shared-runs.js';
import { backoff } from '../util/waiting.js';
import type { Notices } from './store.js';

/** How often someone who waits for a notice looks without one, since it may have been lost. */
export const SLOW_LOOK = 30_000;
const AFTER_NOTICE = { first: 250, longest: SLOW_LOOK };

/** Reads what is watched from the store. Never rejects. Resolves to when to look again, if not at the usual time. */
type Look = () => Promise<number | undefined>;

interface Watch {
  readonly look: () => Promise<void>;
  looksSinceNotice: number;
  timer?: NodeJS.Timeout;
}

/**
 * Tells replicas that something in the store changes. A notice has only a name, and its watcher then reads the store:
 * at once, and then less and less often. It also reads after each reconnect. It listens only while something is watched.
 */
export class Notifier {
  private readonly watches = new Map<string, Watch>();
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly notices: Notices,
    private readonly topic: string,
  ) {}

  /**
   * Sends a notice before the write as well as after it, since the process may end in between. Resolves once its own
   * watcher has looked.
   */
  async announce(name: string, write: () => Promise<void>): Promise<void> {
    await this.notices.notify(this.topic, name);
    await write();
    await this.notices.notify(this.topic, name);
    await this.look(name);
  }

  /** A name has one watcher, whose looks never overlap. */
  watch(name: string, look: Look): void {
    const watch: Watch = {
      looksSinceNotice: Infinity,
      look: sharedRuns(async () => {
        if (this.watches.get(name) !== watch) return;
        clearTimeout(watch.timer);
        const delay = (await look()) ?? backoff(watch.looksSinceNotice++, AFTER_NOTICE);
        watch.timer = setTimeout(() => void watch.look(), delay).unref();
      }),
    };
    this.watches.set(name, watch);
    this.stopListening ??= this.notices.listen(
      this.topic,
      (changed) => this.onNotice(changed),
      () => this.watches.forEach((each) => void each.look()),
    );
  }

  unwatch(name: string): void {
    clearTimeout(this.watches.get(name)?.timer);
    this.watches.delete(name);
    if (this.watches.size > 0) return;
    this.stopListening?.();
    this.stopListening = undefined;
  }

  /** Resolves after a look that began after this call. */
  async look(name: string): Promise<void> {
    await this.watches.get(name)?.look();
  }

  private onNotice(name: string): void {
    const watch = this.watches.get(name);
    if (!watch) return;
    watch.looksSinceNotice = 0;
    void watch.look();
  }
}
