import { Directory } from '../../store/directory.js';
import type { Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { errorText } from '../../util/error-text.js';
import type { SharedStore } from '../link/shared-store.js';
import type { QueueHooks } from './hooks.js';

/** The names of groups' queues, which workers note in the store for the CLI and the dashboard. RabbitMQ cannot list them. */
export class GroupList implements QueueHooks {
  private readonly directory: Directory<true>;

  constructor(
    private readonly store: SharedStore,
    prefix: string,
  ) {
    this.directory = new Directory(store, `groups:${prefix}`);
  }

  /** None while the store is away. */
  async names(): Promise<string[]> {
    return this.store.link!.isConnected ? [...(await this.directory.list()).keys()] : [];
  }

  note(queues: readonly Queue[]): void {
    const link = this.store.link!;
    for (const name of queues.filter(({ group }) => group !== undefined).map(queueName)) {
      this.directory.set(name, true).catch((error: unknown) => {
        // The link reports an outage, and the next start notes it again.
        if (link.isConnected) link.settings.log.warn(`The dashboard may not find ${name}. ${errorText(error)}`);
      });
    }
  }

  queueDeleted(queue: Queue): Promise<void> {
    return this.directory.set(queueName(queue), undefined);
  }
}
