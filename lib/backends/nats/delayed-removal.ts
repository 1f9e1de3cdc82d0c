import type { JetStream } from './jetstream.js';
import { isPermanentRefusal } from './faults.js';
import { delaysOf, dueIdOf, voidOf, type Place } from './names.js';
import { COPY_MARKS, Mark, pack, unpackStored } from './packets.js';
import { remove, removeRange, visitRange, type StoredMessage } from './stored-messages.js';

const NO_BODY = new Uint8Array();

/** Removes the packets that are delayed for one queue. Those of a prefix share a subject, so it reads them all. */
export async function removeDelayed(js: JetStream, destination: Place): Promise<void> {
  const delays = delaysOf(js.socket.settings.prefix);
  const [last, target] = await Promise.all([js.lastSequence(delays.stream), js.streamInfo(destination.stream)]);
  const nowhere = voidOf(destination.stream);
  await visitRange(js, delays, 1, last, async (message) => {
    const { marks } = unpackStored({ hdrs: message.hdrs });
    if (marks?.[Mark.destination] !== destination.subject) return;
    if (target) await blockMove(js, nowhere, message);
    await remove(js, delays.stream, message.seq);
  });
  await removeRange(js, nowhere, 1, await js.lastSequence(nowhere.stream));
}

/** Another process may be moving the packet right now. Storing its id first makes the stream drop that copy as a repeat. */
async function blockMove(js: JetStream, nowhere: Place, message: StoredMessage): Promise<void> {
  const headers = pack({ body: NO_BODY }, { ...COPY_MARKS, [Mark.once]: dueIdOf(receiptIdOf(message)) });
  try {
    await js.requests.send(nowhere.subject, NO_BODY, headers);
  } catch (error) {
    // A full stream takes no copy either, and deleting is a way to make room.
    if (!isPermanentRefusal(error)) throw error;
  }
}

/** The same as `Receipt.id`, which has the time in nanoseconds. */
function receiptIdOf({ seq, time }: StoredMessage): string {
  const fraction = /\.(\d+)/.exec(time)?.[1] ?? '';
  return `${seq}-${Math.floor(Date.parse(time) / 1000)}${fraction.padEnd(9, '0')}`;
}
