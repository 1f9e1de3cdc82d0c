import { Channels, type Filter } from '../channels.js';
import type { Sockets } from '../sockets.js';

/** A logger's functions that unsubscribe it, by address. */
type Endings = Map<string, Promise<() => void>>;

const ignore = (): void => undefined;

/**
 * A task is mirrored only while someone listens, and a node counts only its own subscribers. So a logger also
 * subscribes on every primary, just to be counted.
 */
export class MirrorPresence {
  private readonly channels = new Map<string, Promise<Channels>>();
  private readonly loggers = new Map<readonly Filter[], Endings>();

  constructor(private readonly sockets: Sockets) {}

  /** If a primary refuses the logger, it is left on none. */
  async add(filters: readonly Filter[], primaries: readonly string[]): Promise<() => void> {
    const endings: Endings = new Map();
    this.loggers.set(filters, endings);
    const remove = (): void => {
      this.loggers.delete(filters);
      for (const ending of endings.values()) ending.then((end) => end(), ignore);
    };
    try {
      await this.spread(filters, endings, primaries);
    } catch (error) {
      remove();
      throw error;
    }
    return remove;
  }

  async spreadTo(primaries: readonly string[]): Promise<void> {
    for (const [filters, endings] of this.loggers) await this.spread(filters, endings, primaries);
  }

  async ping(): Promise<void> {
    await Promise.all([...this.channels.values()].map(async (channels) => (await channels).ping()));
  }

  private async spread(filters: readonly Filter[], endings: Endings, primaries: readonly string[]): Promise<void> {
    for (const address of primaries) {
      if (endings.has(address)) continue;
      const ending = this.subscribe(address, filters);
      endings.set(address, ending);
      ending.catch(() => endings.delete(address));
    }
    await Promise.all(endings.values());
  }

  private async subscribe(address: string, filters: readonly Filter[]): Promise<() => void> {
    const { sockets, channels } = this;
    if (!channels.has(address))
      channels.set(
        address,
        sockets.open(address).then((client) => new Channels(sockets, client)),
      );
    return (await channels.get(address)!).subscribe(filters.map((filter) => [filter, ignore]));
  }
}
