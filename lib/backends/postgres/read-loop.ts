import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Order, QueueReader } from './queue-reader.js';
import type { Row } from './socket.js';
import type { Sockets } from './sockets.js';

/** Serves all of a connection's readers, with one statement at a time for all that have something to ask. */
export class ReadLoop {
  private readonly changed = new Set<QueueReader>();
  private running: Promise<void> | undefined;
  private round: Promise<unknown> | undefined;

  constructor(
    private readonly sockets: Sockets,
    private readonly session: string,
    private readonly onRemoved: (count: number) => void,
  ) {}

  readonly include = (reader: QueueReader): void => {
    this.changed.add(reader);
    this.running ??= this.run().catch(this.sockets.lose);
  };

  /** Resolves once the statement under way has delivered what it took. */
  async roundEnded(): Promise<void> {
    await Promise.allSettled([this.round]);
  }

  /** Resolves once the server has heard of all settlements. The readers must be stopped. */
  async flush(): Promise<void> {
    await this.running;
  }

  private async run(): Promise<void> {
    do {
      // Handlers that end at once then have their acks in the next statement.
      await nextTurn();
      await (this.round = this.work());
    } while (this.changed.size > 0);
    this.running = undefined;
  }

  private async work(): Promise<void> {
    const asked = new Map<number, { reader: QueueReader; order: Order; rows: Row[] }>();
    for (const reader of this.changed) {
      const order = reader.nextOrder();
      if (order) asked.set(order.reader, { reader, order, rows: [] });
    }
    this.changed.clear();
    if (asked.size === 0) return;
    const { working, schema } = this.sockets;
    const orders = JSON.stringify([...asked.values()].map(({ order }) => order));
    const answer = await working.query(`SELECT * FROM ${schema}.work($1, $2)`, [this.session, orders]);
    if (this.sockets.failure) return;
    for (const row of answer) asked.get(Number(row[0]))!.rows.push(row);
    for (const { reader, order, rows } of asked.values()) {
      this.onRemoved(order.acks.length);
      reader.receive(order, rows);
    }
  }
}
