import { setTimeout as sleep } from 'node:timers/promises';
import { sharedRuns } from '../../util/shared-runs.js';
import { backoff } from '../../util/waiting.js';
import type { ServerInfo } from './server-info.js';

const POLLING = { first: 1, longest: 50 };

/**
 * Redis writes to its append-only file before it answers, which is enough for a crash of its process. There are two
 * exceptions. With `appendfsync everysec` it holds writes back for up to 2 s while an fsync runs (`flushAppendOnlyFile`
 * in aof.c). And a file that was just turned on is of no use until its first rewrite ends.
 */
export class AppendOnlyFile {
  /** Resolves once the file has all that Redis has answered so far, or is turned off. */
  readonly written = sharedRuns(() => this.wait());
  isOn = false;
  private isUsable = true;

  /** `readInfo` must pass what it reads to `update`. */
  constructor(private readonly readInfo: () => Promise<ServerInfo>) {}

  update(info: ServerInfo): void {
    const isRewriting = info.number('aof_rewrite_in_progress') + info.number('aof_rewrite_scheduled') > 0;
    const isNew = !this.isUsable || info.field('aof_base_size') === '0';
    // A server that only speaks Redis's protocol has no such field, and nothing that we could wait for.
    this.isOn = info.hasAppendOnlyFile && info.field('aof_pending_bio_fsync') !== undefined;
    this.isUsable = this.isOn && !(isRewriting && isNew);
  }

  private async wait(): Promise<void> {
    let size: number | undefined;
    for (let tries = 0; ; tries++) {
      const info = await this.readInfo();
      size ??= info.number('aof_current_size');
      // On a slow disk one fsync follows the other. Redis then writes all that it held at once, and the file grows.
      const isHeldBack =
        info.number('aof_pending_bio_fsync') > 0 &&
        info.number('aof_buffer_length') > 0 &&
        info.number('aof_current_size') <= size;
      if (!this.isOn || (this.isUsable && !isHeldBack)) return;
      await sleep(backoff(tries, POLLING));
    }
  }
}
