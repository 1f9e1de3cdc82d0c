import type { Log } from '../../transports/connection.js';
import { queueName } from '../../transports/queue-name.js';
import { show } from '../text.js';
import type { Binding } from './binding.js';

/** Warns of handlers that work, but get fewer or more messages than their author is likely to expect. */
export class WiringCheck {
  /** By topic, or by plain AMQP binding. */
  private readonly bindings = new Map<string, Set<Binding>>();
  private readonly warnings = new Set<string>();

  constructor(private readonly log: Log) {}

  add(binding: Binding): void {
    if (binding.caveat) this.warn(`${binding.name}: ${binding.caveat}`);
    const compared = new Set<Binding>();
    for (const subject of subjectsOf(binding)) {
      const others = this.bindings.get(subject) ?? new Set();
      for (const other of others) {
        const overlap = compared.has(other) ? undefined : overlapOf(other, binding, subject);
        if (overlap) this.warn(overlap);
        compared.add(other);
      }
      this.bindings.set(subject, others.add(binding));
    }
  }

  remove(binding: Binding): void {
    for (const subject of subjectsOf(binding)) {
      const others = this.bindings.get(subject);
      if (others?.delete(binding) && others.size === 0) this.bindings.delete(subject);
    }
  }

  private warn(text: string): void {
    if (!this.warnings.has(text)) this.log.warn(text);
    this.warnings.add(text);
  }
}

/** A decorator reads its options at import, which comes before `.env` is loaded. */
export function caveatOf(options: object, key: 'group' | 'queue', isShared: boolean): string | undefined {
  const value = (options as Record<string, string | undefined>)[key];
  const fix = 'A decorator runs before .env is loaded, so give such a value through the handlers option.';
  if (value !== undefined) return /\bundefined\b/.test(value) ? `its ${key} is ${show(value)}. ${fix}` : undefined;
  if (isShared || !(key in options)) return undefined;
  return `its ${key} is undefined, so every replica gets each message, and none is kept while all are down. ${fix}`;
}

function subjectsOf({ source, topics = [] }: Binding): readonly string[] {
  return 'exchange' in source ? [`${show(source.key)} on ${show(source.exchange)}`] : topics;
}

/** `undefined` for a plain broadcast, whose every subscription gets a copy. */
function queueOf({ source }: Binding, topic: string): string | undefined {
  if ('exchange' in source) return source.queue;
  return 'pattern' in source ? undefined : queueName({ topic, group: source[0]?.group });
}

function overlapOf(first: Binding, second: Binding, subject: string): string | undefined {
  const queue = queueOf(first, subject);
  const sharesQueue = queue !== undefined && queue === queueOf(second, subject);
  if (first.origin === second.origin) {
    const fix = 'Look for decorators that overlap, and for a controller that two modules list.';
    return sharesQueue ? undefined : `${second.name} is bound twice to ${subject}, so it runs twice for each. ${fix}`;
  }
  if (!sharesQueue) return undefined;
  const fix =
    queue === subject
      ? 'A task goes to one handler: keep one, or make the type a broadcast.'
      : 'If both must see every message, give each its own group or queue.';
  return `${first.name} and ${second.name} share the queue ${queue}, so each gets only a part of its messages. ${fix}`;
}
