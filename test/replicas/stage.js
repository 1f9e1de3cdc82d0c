import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Fleet } from '../faults/fleet.js';
import { Ledger } from '../faults/ledger.js';
import { startProducer } from '../faults/producer.js';
import { Task } from '../faults/queues.js';
import { uniquePrefix, until } from '../support/until.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));
const LEASE = 3_000;
const OUTAGE = 4_000;
const PATIENCE = 180_000;

/** The machine's own clock in milliseconds, which all processes share and no scenario sets wrong. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

/** Three workers and a publisher on one broker and its store, and the faults that can strike them. */
export class Stage {
  #directory = mkdtempSync(join(tmpdir(), 'protobunny-replicas-'));
  #ledger = new Ledger(join(this.#directory, 'ledger'));
  #producer;

  constructor(scenario, options, store) {
    this.store = store;
    this.options = {
      ...options,
      prefix: uniquePrefix(),
      lease: LEASE,
      publishTimeout: PATIENCE,
      connectTimeout: PATIENCE,
    };
    this.fleet = new Fleet(3, this.options, this.#ledger.path, WORKER, { scenario });
  }

  get bunny() {
    return this.#producer.bunny;
  }

  /** All that the workers have recorded. */
  get entries() {
    return this.#ledger.read();
  }

  get log() {
    return this.fleet.output + (this.#producer?.output() ?? '');
  }

  async open() {
    await this.fleet.start();
    this.#producer = await startProducer(this.options);
  }

  send(contents) {
    return this.bunny.publishMany(contents.map((content) => new Task({ content: String(content) })));
  }

  until(condition, what) {
    return until(async () => (await sleep(50), condition()), what, PATIENCE);
  }

  async rollingRestart() {
    for (const place of [0, 1, 2]) await this.fleet.replace(place, 'SIGTERM');
  }

  /** Kills the worker that recorded last. */
  kill() {
    return this.fleet.replace(this.entries.at(-1)?.place ?? 0, 'SIGKILL');
  }

  /** Longer than `lease`, so that claims run out. */
  async storeOutage() {
    await this.store.stop();
    await sleep(OUTAGE);
    await this.store.start();
  }

  /** One after the other, each once the workers have recorded something since the last. */
  async allFaults() {
    for (const fault of [this.rollingRestart, this.kill, this.storeOutage]) {
      const { length } = this.entries;
      await this.until(() => this.entries.length > length, 'work to go on');
      await fault.call(this);
    }
  }

  async close() {
    await this.fleet.stop('SIGKILL');
    await this.#producer?.close();
    this.#ledger.close();
    rmSync(this.#directory, { recursive: true });
  }
}

export const numbers = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

/** Sends numbers from 0 up at a steady pace until `work` ends. Resolves to how many. */
export async function sendDuring(work, send, perSecond) {
  let isOver = false;
  const ended = work.finally(() => (isOver = true));
  const sending = [ended];
  let count = 0;
  for (; !isOver; count += perSecond / 10) {
    sending.push(send(numbers(perSecond / 10, count)));
    await Promise.race([sleep(100), ended]);
  }
  await Promise.all(sending);
  return count;
}
