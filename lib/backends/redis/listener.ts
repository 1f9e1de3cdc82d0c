import { Broadcast } from '../../transport/kit/broadcast.js';
import { compilePattern, hasWildcard, isTaskResult, literalHead } from '../../transport/topic-pattern.js';
import type { Intake, Packet, Receiver } from '../../transport/connection.js';
import type { ChannelHandler, Channels, Filter } from './channels.js';
import type { Database } from './database.js';
import { fromMirror, fromPayload } from './packets.js';
import { nameOf, OWN, topicOf } from './names.js';
import type { Namespaces } from './namespaces.js';
import { MirrorFilter } from './python/mirror-filter.js';
import type { ResultStreams } from './python/result-streams.js';

/** One pattern's share of the broadcasts, of the mirrored tasks, and of the results that Python writes to streams. */
export class Listener implements Intake {
  private readonly matches: (topic: string) => boolean;
  private readonly endings: (() => void)[] = [];
  private readonly mirrors = new MirrorFilter();
  private nextIsOurs = false;
  /** Messages come in runs of one topic, so the latest channel's topic is kept. */
  private latest = { channel: '', topic: '', matches: false };

  constructor(
    private readonly pattern: string,
    private readonly receiver: Receiver,
    private readonly namespaces: Namespaces,
    private readonly results: ResultStreams | undefined,
  ) {
    this.matches = compilePattern(pattern);
  }

  async start(channels: Channels, database: Database, withTasks: boolean): Promise<void> {
    const under = (namespace: string, handler: ChannelHandler): [Filter, ChannelHandler][] =>
      filtersFor(this.pattern, namespace).map((filter) => [filter, handler]);
    const routes = under(this.namespaces.of(this.pattern), (channel, payload) => this.onBroadcast(channel, payload));
    if (withTasks) routes.push(...under(this.namespaces.mirrors, (channel, payload) => this.onTask(channel, payload)));
    if (this.results) routes.push(...under(OWN, () => (this.nextIsOurs = true)));
    this.endings.push(await channels.subscribe(routes));
    try {
      const { pattern, results } = this;
      if (withTasks && database.askForMirrors)
        this.endings.push(await database.askForMirrors(filtersFor(pattern, this.namespaces.mirrors)));
      if (!results) return;
      this.endings.push(await results.follow(pattern, (topic, packet) => this.onPythonResult(topic, packet, 'stream')));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    for (const end of this.endings.splice(0)) end();
  }

  private onBroadcast(channel: string, payload: Buffer): void {
    const isForeign = !this.nextIsOurs;
    this.nextIsOurs = false;
    if (this.latest.channel !== channel) {
      const topic = topicOf(channel, this.namespaces.of(this.pattern));
      this.latest = { channel, topic, matches: this.matches(topic) };
    }
    const { topic, matches } = this.latest;
    if (!matches) return;
    if (this.results && isForeign && isTaskResult(topic)) this.onPythonResult(topic, fromPayload(payload), 'channel');
    else this.deliver(topic, fromPayload(payload));
  }

  private onTask(channel: string, payload: Buffer): void {
    const topic = topicOf(channel, this.namespaces.mirrors);
    const packet = this.matches(topic) && fromMirror(payload);
    if (packet) this.deliver(topic, packet);
  }

  private onPythonResult(topic: string, packet: Packet, from: 'stream' | 'channel'): void {
    if (this.mirrors.isFirst(topic, packet, from)) this.deliver(topic, packet);
  }

  private deliver(topic: string, packet: Packet): void {
    this.receiver.deliver(new Broadcast(topic, packet));
  }
}

/** Filters that cover the pattern without overlapping. A glob knows no segments, so each topic must be matched again. */
function filtersFor(pattern: string, namespace: string): Filter[] {
  if (!hasWildcard(pattern)) return [{ name: nameOf(pattern, namespace) }];
  const head = literalHead(pattern);
  const tail = literalHead(pattern.split('.').reverse().join('.')).reverse();
  const escape = (parts: string[]): string => parts.join(':').replace(/[*?[\]\\]/g, '\\$&');
  const filters: Filter[] = [{ name: `${namespace}${escape([...head, ''])}*${escape(tail)}`, glob: true }];
  const bare = head.join('.');
  if (bare && compilePattern(pattern)(bare)) filters.push({ name: nameOf(bare, namespace) });
  return filters;
}
