import { EventEmitter, once } from 'node:events';
import { Injectable } from '@nestjs/common';

/** Prints what happens, and lets the demo wait for it. */
@Injectable()
export class Journal {
  private readonly counts = new Map<string, number>();
  private readonly events = new EventEmitter();

  write(who: string, what: string): void {
    console.log(`${who.padEnd(10)} ${what}`);
    this.counts.set(who, (this.counts.get(who) ?? 0) + 1);
    this.events.emit('line');
  }

  async waitFor(who: string, lines: number): Promise<void> {
    const signal = AbortSignal.timeout(20_000);
    while ((this.counts.get(who) ?? 0) < lines) await once(this.events, 'line', { signal });
  }
}
