import { fileURLToPath } from 'node:url';
import { startNode } from '../support/child.js';
import { until } from '../support/until.js';

const WORKER = fileURLToPath(new URL('worker.js', import.meta.url));

/** Worker processes in numbered places. A place keeps its MQTT client id, as a StatefulSet's pod would. */
export class Fleet {
  #workers = [];
  #everStarted = [];

  constructor(size, options, ledgerPath) {
    Object.assign(this, { size, options, ledgerPath });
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

  async stop(signal) {
    await Promise.all(this.#workers.map((worker) => worker.kill(signal)));
  }

  async #fill(place, hangs) {
    const options = { ...this.options, mqtt: { clientId: `${this.options.prefix}-${place}` } };
    const worker = startNode(WORKER, { args: [JSON.stringify({ options, ledgerPath: this.ledgerPath, hangs })] });
    this.#workers[place] = worker;
    this.#everStarted.push(worker);
    let ending;
    void worker.exited.then((code) => (ending = code));
    await until(() => ending !== undefined || /^ready$/m.test(worker.stdout), 'a worker to start', 120_000);
    if (ending !== undefined) throw new Error(`A worker ended with ${ending} while starting.`);
  }
}
