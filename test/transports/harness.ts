import { createTransport } from '../../lib/transports/create-transport.js';
import type { TransportSettings } from '../../lib/transports/transport-settings.js';
import type { Connection, Delivery, Intake, Packet, Queue, Receiver } from '../../lib/transports/transport.js';
import { transportSettings, type TargetOptions } from '../support/brokers/index.js';
import { startProxy, type TestProxy } from '../support/proxy.js';
import { uniquePrefix, until } from '../support/until.js';

/** Short, as a redelivery after a crash may take this long. */
export const LEASE = 2_000;

export function packet(text: string, rest: Partial<Packet> = {}): Packet {
  return { body: Buffer.from(text), ...rest };
}

export function textOf({ packet }: { packet: Packet }): string {
  return Buffer.from(packet.body).toString();
}

export function numbered(count: number): string[] {
  return Array.from({ length: count }, (_, index) => String(index));
}

const notApplicable = Object.assign(() => undefined, { each: () => () => undefined });

/** Defines a test only where the broker can do what it needs, so that a skip always means a missing broker. */
export function itIf(able: boolean) {
  return able ? it : notApplicable;
}

/** Records what a subscription gets. It acks at once, unless told to hold. */
export class Inbox implements Receiver {
  readonly deliveries: Delivery[] = [];
  readonly losses: Error[] = [];
  intake!: Intake;

  constructor(public holding = false) {}

  get texts(): string[] {
    return this.deliveries.map(textOf);
  }

  deliver(delivery: Delivery): void {
    this.deliveries.push(delivery);
    if (!this.holding) delivery.ack();
  }

  lost(cause: Error): void {
    this.losses.push(cause);
  }

  async received(count: number): Promise<Delivery[]> {
    await until(() => this.deliveries.length >= count, `${count} deliveries`);
    return this.deliveries;
  }

  /** All that arrived before a marker. Sending one last shows, without sleeping, that nothing else is coming. */
  async before(marker: string): Promise<string[]> {
    await until(() => this.texts.includes(marker), `the packet "${marker}"`);
    return this.texts.slice(0, this.texts.indexOf(marker));
  }
}

export async function listen(connection: Connection, pattern: string, withTasks?: boolean): Promise<Inbox> {
  const inbox = new Inbox();
  inbox.intake = await connection.listen(pattern, inbox, withTasks);
  return inbox;
}

export async function consume(connection: Connection, queue: Queue, prefetch = 10, hold = false): Promise<Inbox> {
  const inbox = new Inbox(hold);
  inbox.intake = await connection.consume(queue, prefetch, inbox);
  return inbox;
}

/** Consumes, and leaves the settling to the test. */
export function hold(connection: Connection, queue: Queue, prefetch: number): Promise<Inbox> {
  return consume(connection, queue, prefetch, true);
}

export async function browseAll(connection: Connection, queue: Queue): Promise<string[]> {
  const texts: string[] = [];
  for await (const stored of connection.browse(queue)) texts.push(textOf(stored));
  return texts;
}

/** Gives each test a prefix of its own, and ends the connections and proxies that it opened. */
export class Harness {
  prefix = '';
  /** What `onLost` was called with, on any connection of this test. */
  losses: Error[] = [];
  private readonly connections: Connection[] = [];
  private readonly proxies: TestProxy[] = [];

  constructor(private readonly options: () => TargetOptions & Partial<TransportSettings>) {
    beforeEach(() => {
      this.prefix = uniquePrefix();
      this.losses = [];
    });
    afterEach(async () => {
      for (const connection of this.connections.splice(0)) connection.destroy();
      await Promise.all(this.proxies.splice(0).map((proxy) => proxy.close()));
    });
  }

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

  async connect(overrides: Partial<TransportSettings> = {}): Promise<Connection> {
    const { losses, prefix } = this;
    const settings = transportSettings({ ...this.options(), prefix, lease: LEASE, ...overrides });
    const connection = await createTransport(settings).connect((cause) => losses.push(cause));
    this.connections.push(connection);
    return connection;
  }

  async proxy(): Promise<{ proxy: TestProxy; url: string }> {
    const proxy = await startProxy();
    this.proxies.push(proxy);
    return { proxy, url: proxy.urlFor(this.options().url!) };
  }

  async connectThroughProxy(): Promise<{ proxy: TestProxy; connection: Connection }> {
    const { proxy, url } = await this.proxy();
    return { proxy, connection: await this.connect({ url }) };
  }

  async submit(connection: Connection, ...texts: string[]): Promise<void> {
    await Promise.all(texts.map((text) => connection.submit(this.tasks.topic, packet(text))));
  }
}
