import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { main } from '../../sample/dist/generated/index.js';

export const TASKS = 10_000;
const GROUPS = ['billing', 'audit'];

/** Sends numbered tasks, with a broadcast for the groups after every fifth, and checks them off against the ledger. */
export class Traffic {
  /** A ledger line for each message whose publish resolved. */
  #promised = new Set();
  #next = 0;
  rejected = 0;

  constructor(bunny, ledger, withDelays) {
    Object.assign(this, { bunny, ledger, withDelays });
  }

  /** Sends tasks up to this number in about a second, so that a fault meets messages in every stage. */
  async sendUpTo(end) {
    const sent = [];
    const perStep = Math.ceil((end - this.#next) / 50);
    while (this.#next < end) {
      const number = this.#next++;
      const content = String(number);
      const delay = this.withDelays && number % 20 === 3 ? 700 : undefined;
      sent.push(this.#send(new main.tasks.TaskMessage({ content }), { delay }, ['task']));
      if (number % 5 === 2) sent.push(this.#send(new main.MyMessage({ content }), {}, GROUPS));
      if (number % perStep === 0) await sleep(20);
    }
    await Promise.all(sent);
  }

  tally() {
    const lines = readFileSync(this.ledger, 'utf8').split('\n').slice(0, -1);
    const handled = new Set(lines);
    const lost = [...this.#promised].filter((line) => !handled.has(line));
    return { promised: this.#promised.size, lost, duplicates: lines.length - handled.size };
  }

  /** Waits until all is handled, or nothing has been for `patience` ms. */
  async settle(patience) {
    for (let best = Infinity, since = 0; ; await sleep(100)) {
      const { length } = this.tally().lost;
      if (length < best) [best, since] = [length, performance.now()];
      if (length === 0 || performance.now() - since > patience) return;
    }
  }

  async #send(message, options, queues) {
    try {
      await this.bunny.publish(message, options);
      for (const queue of queues) this.#promised.add(`${queue} ${message.content}`);
    } catch {
      this.rejected++;
    }
  }
}
