import Denque from 'denque';
import { STEP } from '../../store/jobs.js';
import { PREFETCH_BYTES } from '../../transport/kit/prefetch.js';

class Batch<Item, Answer> {
  readonly items: Item[] = [];
  bytes = 0;
  settleAs!: (answer: Promise<Answer>) => void;
  readonly answer = new Promise<Answer>((resolve) => (this.settleAs = resolve));
}

interface BatcherOptions {
  /** The first call does not wait for the others of its turn. */
  readonly startsAtOnce?: boolean;
  /** Their order does not matter, so a batch does not wait for the one before. */
  readonly mayOverlap?: boolean;
}

/** Gives the calls of one turn one round trip. One batch is under way at a time, so they reach the store in order. */
export class Batcher<Item, Answer> {
  private readonly waiting = new Denque<Batch<Item, Answer>>();
  private isBusy = false;

  constructor(
    private readonly run: (items: readonly Item[]) => Promise<Answer>,
    private readonly options: BatcherOptions = {},
  ) {}

  /** Returns the answer to the whole batch, and the item's place in that. */
  add(item: Item, bytes: number): [answer: Promise<Answer>, index: number] {
    let batch = this.waiting.peekBack();
    if (!batch || batch.items.length >= STEP || batch.bytes + bytes > PREFETCH_BYTES) {
      this.waiting.push((batch = new Batch()));
    }
    const index = batch.items.push(item) - 1;
    batch.bytes += bytes;
    if (!this.isBusy) {
      this.isBusy = true;
      this.sendSoon();
    }
    return [batch.answer, index];
  }

  private sendSoon(): void {
    if (this.options.startsAtOnce) this.send();
    else setImmediate(this.send);
  }

  private readonly send = (): void => {
    const batch = this.waiting.shift();
    if (!batch) return void (this.isBusy = false);
    batch.settleAs(this.run(batch.items));
    if (this.options.mayOverlap) this.sendSoon();
    else void Promise.allSettled([batch.answer]).then(() => this.sendSoon());
  };
}
