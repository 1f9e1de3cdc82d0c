import { compilePattern, hasWildcard } from '../topic-pattern.js';

const MAX_CACHED_TOPICS = 10_000;

/** Finds the values whose patterns match a topic, at a cost that does not grow with their number. */
export class TopicRouter<T> {
  private readonly routes = new Map<T, (topic: string) => boolean>();
  private readonly cache = new Map<string, readonly T[]>();

  get size(): number {
    return this.routes.size;
  }

  add(pattern: string, value: T): void {
    this.routes.set(value, compilePattern(pattern));
    if (hasWildcard(pattern)) this.cache.clear();
    else this.cache.delete(pattern);
  }

  delete(value: T): void {
    if (this.routes.delete(value)) this.cache.clear();
  }

  match(topic: string): readonly T[] {
    let values = this.cache.get(topic);
    if (!values) {
      values = [...this.routes].filter(([, matches]) => matches(topic)).map(([value]) => value);
      if (this.cache.size >= MAX_CACHED_TOPICS) this.cache.clear();
      this.cache.set(topic, values);
    }
    return values;
  }
}
