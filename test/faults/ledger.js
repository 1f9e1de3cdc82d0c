import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';

/**
 * @typedef {object} Run One call of a handler.
 * @property {string} queue `task`, or the name of a group.
 * @property {string} number The message's number.
 * @property {string} id Its `ctx.messageId`.
 * @property {'done' | 'failed' | 'held'} outcome
 * @property {number} at When it ended, by `Date.now`.
 */

/** A file that all workers append their runs to. */
export class Ledger {
  #file;
  #runs = [];
  #unfinishedLine = '';

  constructor(path) {
    this.path = path;
    this.#file = openSync(path, 'a+');
  }

  /** Writes at once, since the process may be killed at any moment. */
  add(run) {
    writeSync(this.#file, `${JSON.stringify(run)}\n`);
  }

  /** @returns {Run[]} Every run so far. Only the new lines are read, as this is polled. */
  read() {
    const lines = (this.#unfinishedLine + readFileSync(this.#file, 'utf8')).split('\n');
    this.#unfinishedLine = lines.pop();
    for (const line of lines) this.#runs.push(JSON.parse(line));
    return this.#runs;
  }

  close() {
    closeSync(this.#file);
  }
}
