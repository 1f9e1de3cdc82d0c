import { Broadcast } from '../../transport/kit/broadcast.js';
import { compilePattern, hasWildcard, isTaskTopic } from '../../transport/topic-pattern.js';
import type { Intake, Receiver } from '../../transport/connection.js';
import type { Received } from './frame-reader.js';
import { BROADCAST_ROOT, TASK_ROOT } from './names.js';
import { Mark, unpack } from './packets.js';
import { resultFiltersFor } from './python/result-filters.js';
import type { NatsSocket } from './socket.js';

/**
 * Listens on core subjects. A subscriber there also gets a copy of each task, and of Python's results, as they go to
 * the stream.
 */
export async function listen(
  socket: NatsSocket,
  pattern: string,
  receiver: Receiver,
  withTasks: boolean,
): Promise<Intake> {
  const matches = pattern.includes('#') ? compilePattern(pattern) : undefined;
  const subscriptions: ReturnType<NatsSocket['subscribe']>[] = [];
  const stop = (): void => subscriptions.splice(0).forEach((subscription) => subscription?.unsubscribe());
  let denial: Error | undefined;
  let active = false;
  const onDenied = (error: Error): void => {
    if (active && !denial) receiver.lost(error);
    denial = error;
    stop();
  };
  const subscribe = (root: string, filter: string): void => {
    const exact = hasWildcard(pattern) ? undefined : pattern;
    const onMessage = (message: Received): void => {
      const topic = exact ?? message.subject.slice(root.length);
      if (matches && !matches(topic)) return;
      const { packet, marks } = unpack(message.headers, message.body);
      // On a task's core subjects, whatever is not ours is Python's mirror of what it has just stored.
      const isForeign = packet.messageId === undefined && !marks?.[Mark.result];
      const repeated = marks?.[Mark.copy] ?? (root === BROADCAST_ROOT && isForeign && isTaskTopic(topic));
      if (!repeated) receiver.deliver(new Broadcast(topic, packet));
    };
    subscriptions.push(socket.subscribe(root + filter, onMessage, onDenied));
  };

  for (const filter of filtersFor(pattern)) subscribe(BROADCAST_ROOT, filter);
  for (const filter of withTasks ? filtersFor(pattern) : resultFiltersFor(pattern)) subscribe(TASK_ROOT, filter);
  await socket.sync();
  if (denial) throw denial;
  active = true;
  return { stop: async () => stop() };
}

/** Subjects that cover a pattern and do not overlap. NATS's `>` comes last, and needs at least one segment. */
function filtersFor(pattern: string): string[] {
  const parts = pattern.split('.');
  if (!parts.includes('#')) return [pattern];
  const head = parts.slice(0, parts.indexOf('#'));
  const below = [...head, '>'].join('.');
  const matchesHead = head.length > 0 && parts.slice(head.length).every((part) => part === '#');
  return matchesHead ? [head.join('.'), below] : [below];
}
