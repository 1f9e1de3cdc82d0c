import type { Entry, Store } from './store.js';

/** How a value is kept in a key. */
interface Format<State> {
  parse(text: string | undefined): Promise<State>;
  /** `undefined` removes the key. See `Store.update` for `writeId`. */
  toEntry(state: State, writeId: string): Entry | undefined;
}

interface Change<State> {
  apply(state: State): unknown;
  resolve(answer: unknown): void;
  reject(error: unknown): void;
}

/** Changes values that many callers change at once. One write serves all who have asked for a key meanwhile. */
export class Updater<State> {
  /** By key, while a write is under way for it. */
  private readonly waiting = new Map<string, Change<State>[]>();

  constructor(
    private readonly store: Store,
    private readonly format: Format<State>,
  ) {}

  /** `apply` changes the state in place, and may be called again. Resolves to its answer for the state that was stored. */
  change<T>(key: string, apply: (state: State) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.waiting.get(key)?.push({ apply, resolve, reject })) return;
      this.waiting.set(key, [{ apply, resolve, reject }]);
      void this.serve(key);
    });
  }

  private async serve(key: string): Promise<void> {
    const changes = this.waiting.get(key)!;
    let answers: unknown[] = [];
    const applyAll = async (text: string | undefined, writeId: string): Promise<Entry | undefined> => {
      const state = await this.format.parse(text);
      answers = changes.map((change) => change.apply(state));
      return this.format.toEntry(state, writeId);
    };
    try {
      for (let known: string | undefined; changes.length > 0;) {
        known = await this.store.update(key, applyAll, known);
        changes.splice(0, answers.length).forEach((change, index) => change.resolve(answers[index]));
      }
    } catch (error) {
      for (const change of changes) change.reject(error);
    }
    this.waiting.delete(key);
  }
}
