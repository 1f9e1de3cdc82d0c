import { sharedRuns } from '../util/shared-runs.js';
import type { Notices } from './store.js';

/** How often someone who waits for a notice looks without one, since it may have been lost. */
export const SLOW_LOOK = 30_000;

/** Reads what is watched from the store. Never rejects. Resolves to when to look again without a notice, if at all. */
export type Look = () => Promise<number | undefined>;

/**
 * Tells replicas that something in the store has changed. A notice has only a name, and its watcher then reads the
 * store. So it does after each reconnect. It listens only while something is watched.
 */
export class Notifier {
  private readonly watches = new Map<string, { readonly look: () => Promise<void>; timer?: NodeJS.Timeout }>();
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly notices: Notices,
    private readonly topic: string,
  ) {}

  /** Call it after the write. Resolves once this process's own watcher has looked. */
  async notify(name: string): Promise<void> {
    await this.notices.notify(this.topic, name);
    await this.look(name);
  }

  /** A name has one watcher, whose looks never overlap. */
  watch(name: string, look: Look): void {
    const lookNow = sharedRuns(async () => {
      const watch = this.watches.get(name);
      if (watch?.look !== lookNow) return;
      clearTimeout(watch.timer);
      const delay = await look();
      if (delay !== undefined) watch.timer = setTimeout(() => void lookNow(), delay).unref();
    });
    this.watches.set(name, { look: lookNow });
    this.stopListening ??= this.notices.listen(
      this.topic,
      (changed) => void this.look(changed),
      () => this.watches.forEach((watch) => void watch.look()),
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
}
