import { keysOf, nameOf } from '../names.js';
import { QUEUES_PER_CALL } from '../scripts/lua.js';
import { MAINTAIN_FOR_PYTHON } from './scripts.js';
import type { Sockets } from '../sockets.js';

const INTERVAL = 500;

/**
 * Python's workers neither move delayed tasks in nor remove finished ones. Where they may be the only workers, the
 * publisher does both: for the queues that it sends to, and for those that had delayed tasks when it connected.
 */
export class PythonMaintenance {
  private readonly keys = new Set<string>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly sockets: Sockets,
    prefix: string,
  ) {
    sockets.onEnd(() => clearTimeout(this.timer));
    this.findDelayed(prefix).catch(sockets.lose);
    this.schedule(INTERVAL);
  }

  watch(topic: string): void {
    this.keys.add(nameOf(topic));
  }

  private async findDelayed(prefix: string): Promise<void> {
    await this.sockets.scan(['MATCH', `${nameOf(prefix && `${prefix}.`)}*~delayed`], (name) => {
      const key = name.replace(/~delayed$/, '');
      if (!/[@~]/.test(key)) this.keys.add(key);
    });
  }

  private schedule(delay: number): void {
    if (!this.sockets.failure) this.timer = setTimeout(() => void this.visit().catch(this.sockets.lose), delay).unref();
  }

  private async visit(): Promise<void> {
    let delay = INTERVAL;
    for (const keys = [...this.keys]; keys.length > 0;) {
      const some = keys.splice(0, QUEUES_PER_CALL);
      delay = await this.sockets.run<number>(MAINTAIN_FOR_PYTHON, some.flatMap(keysOf), [delay, ...some]);
    }
    this.schedule(delay);
  }
}
