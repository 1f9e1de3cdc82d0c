import { setTimeout as sleep } from 'node:timers/promises';

export const numbers = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

/** Sends numbers from 0 up at a steady pace until `work` ends. Resolves to how many. */
export async function sendDuring(work, send, perSecond) {
  let isOver = false;
  const ended = work.finally(() => (isOver = true));
  const sending = [ended];
  let count = 0;
  for (; !isOver; count += perSecond / 10) {
    sending.push(send(numbers(perSecond / 10, count)));
    await Promise.race([sleep(100), ended]);
  }
  await Promise.all(sending);
  return count;
}
