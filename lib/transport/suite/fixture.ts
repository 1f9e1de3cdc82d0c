import { randomBytes } from 'node:crypto';
import type { Connection, Queue } from '../connection.js';
import type { TransportDefinition, TransportSettings } from '../definition.js';
import { packet } from './inbox.js';
import { TcpProxy } from './tcp-proxy.js';

/** Short, as a redelivery after a crash may take this long. */
export const LEASE = 2_000;

/** The broker that the contract's tests run against. */
export interface ContractTarget {
  /** Left out for a transport with no schemes. It must name its port, since some tests put a TCP proxy in between. */
  readonly url?: string | undefined;
  /** As an app would pass them. */
  readonly driverOptions?: Readonly<Record<string, unknown>> | undefined;
}

/** Defines one test. */
export type Register = (name: string, test: (t: Fixture) => Promise<void>) => void;

/** Leaves out the tests of what a broker cannot do. */
export function onlyIf(isAble: boolean | undefined, it: Register): Register {
  return isAble ? it : () => undefined;
}

const quiet = (): void => undefined;

/** Gives one test a prefix of its own, and ends the connections and proxies that it opened. */
export class Fixture {
  readonly prefix = `t${randomBytes(6).toString('hex')}`;
  /** What `onLost` was called with, on any connection of this test. */
  readonly losses: Error[] = [];
  private readonly connections: Connection[] = [];
  private readonly proxies: TcpProxy[] = [];

  constructor(
    private readonly transport: TransportDefinition,
    private readonly target: ContractTarget,
  ) {}

  /** A broadcast topic. */
  get event(): string {
    return this.topic('shop.Order');
  }

  get tasks(): Queue {
    return { topic: this.topic('shop.tasks.Pack') };
  }

  get dead(): Queue {
    return { ...this.tasks, lane: 'dead' };
  }

  topic(name: string): string {
    return `${this.prefix}.${name}`;
  }

  group(group: string): Queue {
    return { topic: this.event, group };
  }

  /** Each connection is that of another app. */
  async connect(
    { url = this.url, ...overrides }: Partial<TransportSettings> & { url?: string } = {},
    signal: AbortSignal = new AbortController().signal,
  ): Promise<Connection> {
    const { prefix, losses } = this;
    const log = { log: quiet, warn: quiet, error: quiet };
    const driverOptions = this.target.driverOptions ?? {};
    const settings = { urls: [url], driverOptions, prefix, lease: LEASE, log, ...overrides };
    const connection = await this.transport.connect(settings, { url, signal, onLost: (cause) => losses.push(cause) });
    this.connections.push(connection);
    return connection;
  }

  async proxy(): Promise<{ proxy: TcpProxy; url: string }> {
    const proxy = await new TcpProxy().listen();
    this.proxies.push(proxy);
    return { proxy, url: proxy.urlFor(this.url) };
  }

  async connectThroughProxy(): Promise<{ proxy: TcpProxy; connection: Connection }> {
    const { proxy, url } = await this.proxy();
    return { proxy, connection: await this.connect({ url }) };
  }

  async submit(connection: Connection, ...texts: string[]): Promise<void> {
    await Promise.all(texts.map((text) => connection.submit(this.tasks.topic, packet(text))));
  }

  async end(): Promise<void> {
    for (const connection of this.connections.splice(0)) connection.destroy();
    await Promise.all(this.proxies.splice(0).map((proxy) => proxy.close()));
  }

  private get url(): string {
    return this.target.url ?? `${this.transport.name}://process`;
  }
}
