import { Code, refusedWith, type Refusal } from './faults.js';
import type { JetStream } from './jetstream.js';
import type { Place, Stream } from './layout.js';

const PARALLEL_WALKS = 16;

export interface StoredMessage {
  readonly seq: number;
  readonly time: string;
  /** Both in base64. */
  readonly hdrs?: string;
  readonly data?: string;
}

/** Reads the messages on a subject whose numbers lie in a range, with no consumer. */
export async function* walk(js: JetStream, place: Place, first: number, last: number): AsyncGenerator<StoredMessage> {
  for (let seq = first; seq <= last;) {
    const request = { seq, next_by_subj: place.subject };
    const found = await js.find<{ message: StoredMessage }>(`STREAM.MSG.GET.${place.stream}`, request);
    if (!found || found.message.seq > last) return;
    yield found.message;
    seq = found.message.seq + 1;
  }
}

/** Resolves to whether the message was still there. */
export async function remove(js: JetStream, stream: Stream, seq: number): Promise<boolean> {
  try {
    return (await js.find(`STREAM.MSG.DELETE.${stream}`, { seq, no_erase: true })) !== undefined;
  } catch (error) {
    const missing = refusedWith(error, Code.deleteFailed) && /no message found|EOF/.test((error as Refusal).message);
    if (missing || refusedWith(error, Code.sequenceNotFound)) return false;
    throw error;
  }
}

/**
 * Removes a range of a subject's messages one by one, and resolves to their number. A purge would be quicker, but on
 * NATS 2.9 it makes the consumer forget its running tasks and skip those that arrive meanwhile.
 */
export async function removeRange(js: JetStream, place: Place, first: number, last: number): Promise<number> {
  const oldest = await walk(js, place, first, last).next();
  if (oldest.done) return 0;
  const span = Math.ceil((last - oldest.value.seq + 1) / PARALLEL_WALKS);
  let removed = 0;
  const walks = Array.from({ length: PARALLEL_WALKS }, async (_, index) => {
    const from = oldest.value.seq + index * span;
    for await (const { seq } of walk(js, place, from, Math.min(from + span - 1, last))) {
      if (await remove(js, place.stream, seq)) removed++;
    }
  });
  await Promise.all(walks);
  return removed;
}
