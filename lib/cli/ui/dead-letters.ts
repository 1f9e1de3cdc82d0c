import type { ProtobunnyQueue } from '../../bus/queue-handle.js';
import { describeBytes, describeMessage, escapeControls, type Message } from '../../message/index.js';
import { Refusal } from './guard.js';
import { clip, preview } from './preview.js';

const PAGE_SIZE = 20;

/** One page of dead letters, as text. */
export async function deadLetterPage(queue: ProtobunnyQueue<unknown>, offset: string): Promise<object> {
  if (!/^\d{1,9}$/.test(offset)) throw new Refusal(400, 'The offset must be a whole number.');
  const letters = await queue.getDeadLetters({ offset: Number(offset), limit: PAGE_SIZE });
  return {
    pageSize: PAGE_SIZE,
    letters: letters.map((letter) => ({
      id: letter.id,
      reason: escapeControls(clip(letter.reason)),
      attempts: letter.attempts,
      failedAt: letter.failedAt.getTime(),
      text: preview(letter.body, (body) => describe(letter.message as Message | undefined, body)),
    })),
  };
}

function describe(message: Message | undefined, body: Uint8Array): string {
  try {
    return message ? describeMessage(message) : describeBytes(body);
  } catch {
    // Some values decode but have no JSON form, such as a timestamp out of range.
    return describeBytes(body);
  }
}
