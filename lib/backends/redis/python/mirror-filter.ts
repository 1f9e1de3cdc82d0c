import { createHash } from 'node:crypto';
import type { Packet } from '../../../transport/connection.js';

const MAX_UNPAIRED = 10_000;

/** With its mirror flag, Python sends a task's result on a stream and on a channel. This lets only the first through. */
export class MirrorFilter {
  /** By digest, how many more times a result came from its stream than from its channel. */
  private readonly unpaired = new Map<string, number>();

  isFirst(topic: string, { body }: Packet, from: 'stream' | 'channel'): boolean {
    const way = from === 'stream' ? 1 : -1;
    const digest = createHash('sha256').update(`${topic}\n`).update(body).digest('base64');
    const lead = this.unpaired.get(digest) ?? 0;
    this.unpaired.delete(digest);
    if (lead + way !== 0) this.unpaired.set(digest, lead + way);
    if (this.unpaired.size > MAX_UNPAIRED) this.unpaired.delete(this.unpaired.keys().next().value!);
    return lead * way >= 0;
  }
}
