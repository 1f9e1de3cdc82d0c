import type { Log } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { ConfigurationError } from '../../errors.js';
import { show } from '../../util/text.js';
import type { Binding } from './binding.js';

/** Refuses handlers that would miss messages because of each other, or get each one twice. */
export class WiringCheck {
  /** By topic, or by plain AMQP binding. */
  private readonly bindings = new Map<string, Set<Binding>>();
  private readonly warnings = new Set<string>();

  /** Without a log it gives no warnings. */
  constructor(private readonly log?: Log) {}

  add(binding: Binding): void {
    const compared = new Set<Binding>();
    for (const subject of subjectsOf(binding)) {
      for (const other of this.bindings.get(subject) ?? []) {
        if (!compared.has(other)) this.compare(other, binding, subject);
        compared.add(other);
      }
    }
    for (const subject of subjectsOf(binding)) {
      this.bindings.set(subject, (this.bindings.get(subject) ?? new Set()).add(binding));
    }
  }

  remove(binding: Binding): void {
    for (const subject of subjectsOf(binding)) {
      const others = this.bindings.get(subject);
      if (others?.delete(binding) && others.size === 0) this.bindings.delete(subject);
    }
  }

  private compare(first: Binding, second: Binding, subject: string): void {
    const queue = queueOf(first, subject);
    const sharesQueue = queue !== undefined && queue === queueOf(second, subject);
    if (first.origin === second.origin) {
      if (sharesQueue) return;
      const twice = `${second.name} is bound twice to ${subject}, so it runs twice for each.`;
      if (isFunction(second)) return this.warn(twice);
      throw new ConfigurationError(`${twice} Look for decorators that overlap, and for a class that two modules list.`);
    }
    if (!sharesQueue) return;
    const shared = `${first.name} and ${second.name} share the queue ${queue}, so each gets only a part of its messages.`;
    // Several workers for one task, or one function in several places, may well be meant.
    if (queue === subject) return this.warn(`${shared} If both must see every message, make the type a broadcast.`);
    if (isFunction(first) && isFunction(second) && isSameCode(first.origin, second.origin)) {
      return this.warn(`${shared} If both must see every message, give each a group of its own.`);
    }
    throw new ConfigurationError(`${shared} Give each a group or a queue of its own.`);
  }

  private warn(text: string): void {
    if (!this.warnings.has(text)) this.log?.warn(text);
    this.warnings.add(text);
  }
}

/** Whether it comes from a call of `subscribe`, and not from a decorator. */
function isFunction(binding: Binding): binding is Binding & { origin: () => unknown } {
  return typeof binding.origin === 'function';
}

/** All bound functions have the same text, and differ in their name. */
function isSameCode(first: () => unknown, second: () => unknown): boolean {
  return first.name === second.name && first.toString() === second.toString();
}

function subjectsOf({ source, topics = [] }: Binding): readonly string[] {
  return 'exchange' in source ? [`${show(source.key)} on ${show(source.exchange)}`] : topics;
}

/** `undefined` for a plain broadcast, whose every subscriber gets a copy. */
function queueOf({ source }: Binding, topic: string): string | undefined {
  if ('exchange' in source) return source.queue;
  return 'pattern' in source ? undefined : queueName({ topic, group: source[0]?.group });
}
