import { fileURLToPath } from 'node:url';
import { startNode } from '../support/child.js';
import { until } from '../support/until.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));

/** Worker processes in numbered places. A place keeps its MQTT client id, as a StatefulSet's pod would. */
export class Fleet {
  #workers = [];
  #everStarted = [];

  /** The script gets `{ options, ledgerPath, place, hangs }` and `more` as JSON, and prints `ready`. */
  constructor(size, options, ledgerPath, script = WORKER, more = {}) {
    Object.assign(this, { size, options, ledgerPath, script, more });
  }

  get output() {
    return this.#everStarted.map(({ stdout, stderr }) => stdout + stderr).join('');
  }

  /** Workers that hang take messages and never finish one. */
  async start({ hangs = false } = {}) {
    await Promise.all(Array.from({ length: this.size }, (_, place) => this.#fill(place, hangs)));
  }

  async replace(place, signal) {
    const ending = await this.#workers[place].kill(signal);
    if (ending !== signal) throw new Error(`A worker ended with ${ending} instead of ${signal}:\n${this.output}`);
    await this.#fill(place);
  }

  /** Starts a new worker in the place of each that has ended by itself. */
  async revive() {
    await Promise.all(this.#workers.map((worker, place) => worker.hasEnded && this.#fill(place)));
  }

  async stop(signal) {
    await Promise.all(this.#workers.map((worker) => worker.kill(signal)));
  }

  async #fill(place, hangs) {
    const options = { ...this.options, mqtt: { clientId: `${this.options.prefix}-${place}` } };
    const settings = { ...this.more, options, ledgerPath: this.ledgerPath, place, hangs };
    const worker = startNode(this.script, { args: [JSON.stringify(settings)] });
    this.#workers[place] = worker;
    this.#everStarted.push(worker);
    let ending;
    void worker.exited.then((code) => ((ending = code), (worker.hasEnded = true)));
    await until(() => ending !== undefined || /^ready$/m.test(worker.stdout), 'a worker to start', 120_000);
    if (!/^ready$/m.test(worker.stdout)) throw new Error(`A worker ended with ${ending} while starting.`);
  }
}
