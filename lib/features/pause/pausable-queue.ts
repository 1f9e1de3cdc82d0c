import type { Link } from '../../bus/link/link.js';
import type { QueueHooks } from '../../bus/queues/hooks.js';
import type { ProtobunnyQueue } from '../../bus/queues/protobunny-queue.js';
import { QueueHandle } from '../../bus/queues/queue-handle.js';
import type { QueueSource } from '../../bus/queues/queue-source.js';
import type { Pauses } from './pauses.js';

export class PausableQueue<T> extends QueueHandle<T> implements ProtobunnyQueue<T> {
  readonly #pauses: Pauses;

  constructor(source: QueueSource<T>, link: Link, features: readonly QueueHooks[], pauses: Pauses) {
    super(source, link, features);
    this.#pauses = pauses;
  }

  pause(): Promise<void> {
    return this.#pauses.set(this.name, true);
  }

  resume(): Promise<void> {
    return this.#pauses.set(this.name, false);
  }

  isPaused(): Promise<boolean> {
    return this.#pauses.read(this.name);
  }
}
