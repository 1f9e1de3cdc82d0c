import type { HeldMessage } from '../held.js';
import type { Packet, Queue } from '../../../transport/connection.js';
import type { Groups } from '../groups.js';
import type { JetStream } from '../jetstream.js';
import { captureOf } from '../names.js';

/**
 * Copies a task's result, which Python has written to the tasks' stream, to every group of its topic. That stream allows
 * one consumer on a subject, so whoever takes the result serves them all.
 */
export async function copyToGroups(
  js: JetStream,
  groups: Groups,
  { topic }: Queue,
  message: HeldMessage,
  put: (name: string, packet: Packet, id: string) => Promise<unknown>,
): Promise<void> {
  const { packet } = message;
  const { id, storedAt } = message.receipt;
  const copies = (await groups.namesOn(topic)).map(async (name) => {
    const info = await js.consumerInfo({ ...captureOf({ topic }), name });
    // Python's stream may hold results from long before the group.
    if (info && Date.parse(info.created) <= storedAt) await put(name, packet, id);
  });
  await Promise.all(copies);
}
