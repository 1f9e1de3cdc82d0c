import type { ProtobunnyQueue } from '../../bus/queue-handle.js';
import { errorText } from '../../bus/text.js';
import { knownQueues } from '../known-queues.js';
import type { Workspace } from '../workspace.js';
import { Refusal } from './guard.js';

interface Watched {
  readonly queue: ProtobunnyQueue<unknown>;
  counts?: { waiting: number; workers: number; dead: number };
  /** The waiting count at each tick, oldest first; `null` where it is not known. */
  readonly history: (number | null)[];
}

const HISTORY_LENGTH = 180;
const SILENCE_TIMEOUT = 5_000;
/** Looking for groups' queues asks about every broadcast type, so it is done less often than counting. */
const ROUNDS_PER_SEARCH = 5;

/** Counts the queues, one round at a time, and remembers the last minutes. */
export class QueueMonitor {
  private readonly watched = new Map<string, Watched>();
  private rounds = 0;
  /** When the running round last heard from the broker. */
  private waitingSince: number | undefined;
  private problem: string | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly groups: readonly string[],
  ) {}

  /** A broker that hangs counts as away well before its connection is given up. */
  private get connected(): boolean {
    const silent = this.waitingSince !== undefined && performance.now() - this.waitingSince > SILENCE_TIMEOUT;
    return this.workspace.bus.link.isConnected && !silent;
  }

  state(): object {
    const { settings, link } = this.workspace.bus;
    return {
      backend: settings.backend,
      prefix: settings.prefix,
      connected: this.connected,
      canCount: link.capabilities.inspection ?? false,
      problem: this.problem,
      queues: [...this.watched]
        .filter(([, { counts }]) => counts)
        .map(([name, { counts, history }]) => ({ name, ...counts, history })),
    };
  }

  /** Refuses during an outage, so that a purge does not wait and strike later. */
  find(name: string): ProtobunnyQueue<unknown> {
    const found = this.watched.get(name);
    if (!found) throw new Refusal(404, `There is no queue named "${name}".`);
    if (!this.connected) throw new Refusal(503, 'The broker is away. Try again when it is back.');
    return found.queue;
  }

  tick(): void {
    const known = this.connected && this.problem === undefined;
    for (const { counts, history } of this.watched.values()) {
      if (history.push(known && counts ? counts.waiting : null) > HISTORY_LENGTH) history.shift();
    }
    void this.refresh();
  }

  /** Never rejects: the page shows what went wrong. */
  async refresh(): Promise<void> {
    const { link } = this.workspace.bus;
    if (!link.capabilities.inspection || !link.isConnected || this.waitingSince !== undefined) return;
    this.waitingSince = performance.now();
    try {
      if (this.rounds % ROUNDS_PER_SEARCH === 0) await this.search();
      for (const entry of this.watched.values()) {
        this.waitingSince = performance.now();
        const { queue } = entry;
        const [waiting, workers, dead] = await Promise.all([
          queue.getMessageCount(),
          queue.getConsumerCount(),
          queue.getDeadLetterCount(),
        ]);
        entry.counts = { waiting, workers, dead };
      }
      this.rounds++;
      this.problem = undefined;
    } catch (error) {
      this.problem = errorText(error);
    } finally {
      this.waitingSince = undefined;
    }
  }

  private async search(): Promise<void> {
    for (const queue of await knownQueues(this.workspace, this.groups)) {
      if (!this.watched.has(queue.name)) this.watched.set(queue.name, { queue, history: [] });
    }
  }
}
