import type { Redis } from 'ioredis';
import type { ConnectionSettings } from '../built-in-settings.js';
import { createClient, urlOfNode, type Driver } from './dial.js';
import { dropClient } from './driver-internals.js';
import { explain, explainConnectError, isRefusal, needsReconnect } from './faults.js';

export type Argument = string | number | Buffer;

/** A script goes whole: falling back from EVALSHA after a flushed cache would let later calls overtake. */
export function evalArguments(script: string, keys: readonly string[], args: readonly Argument[]): Argument[] {
  return [script, keys.length, ...keys, ...args];
}

/** The sockets of one connection. They live and die together. */
export class Sockets {
  /** Why they can no longer be used. */
  failure: Error | undefined;
  onLost: ((cause: Error) => void) | undefined;
  serverId: string | undefined;
  /** For everything that neither blocks nor subscribes. */
  readonly commands: Redis;
  private readonly clients: Redis[] = [];
  private readonly cleanups: (() => void)[] = [];

  constructor(
    private readonly driver: Driver,
    private readonly settings: ConnectionSettings,
  ) {
    this.commands = this.create();
  }

  get db(): number {
    return Number(this.commands.options.db ?? 0);
  }

  /** Connects `commands`, and resolves to the server's INFO. */
  async start(): Promise<string> {
    await this.connect(this.commands);
    try {
      const info = await this.commands.info();
      this.serverId = /^run_id:(\w+)/m.exec(info)?.[1];
      return info;
    } catch (error) {
      // A narrow ACL or a hosted Redis may withhold INFO; PING still shows whether the login was enough.
      if (!isRefusal(error as Error)) throw this.failure ?? error;
    }
    await this.commands.ping().catch((error: Error) => this.lose(error));
    if (this.failure) throw this.failure;
    return '';
  }

  /** `address` names another node of a cluster. */
  async open(address?: string): Promise<Redis> {
    if (this.failure) throw this.failure;
    const client = this.create(address);
    await this.connect(client);
    return client;
  }

  /** Text in the reply comes as bytes. */
  call<T>(command: string, args: Argument[], client = this.commands): Promise<T> {
    if (this.failure) return Promise.reject(this.failure);
    return client.callBuffer(command, args).catch((error: Error) => {
      if (!isRefusal(error)) this.lose(error);
      throw this.refusal(error.message);
    }) as Promise<T>;
  }

  run<T>(script: string, keys: readonly string[], args: readonly Argument[] = [], client = this.commands): Promise<T> {
    return this.call('eval', evalArguments(script, keys, args), client);
  }

  /** Visits the keys that fit SCAN's filters, a page at a time. A key may come twice. */
  async scan(filters: readonly Argument[], visit: (key: string) => void): Promise<void> {
    let cursor = '0';
    do {
      const [next, keys] = await this.call<[Buffer, Buffer[]]>('scan', [cursor, ...filters, 'COUNT', 1000]);
      for (const key of keys) visit(key.toString());
      cursor = next.toString();
    } while (cursor !== '0');
  }

  /** The error to reject a call with. */
  refusal(reason: string): Error {
    if (needsReconnect(reason)) this.lose(explain(reason));
    return this.failure ?? explain(reason);
  }

  onEnd(cleanup: () => void): void {
    if (this.failure) cleanup();
    else this.cleanups.push(cleanup);
  }

  /** Also for background work that failed: only a new connection knows again what this one holds. */
  readonly lose = (cause: Error): void => {
    if (this.failure) return;
    const failure = explainConnectError(cause, this.settings.url);
    this.end(failure);
    this.onLost?.(failure);
  };

  end(cause: Error): void {
    if (this.failure) return;
    this.failure = cause;
    for (const client of this.clients) dropClient(client);
    for (const cleanup of this.cleanups.splice(0)) cleanup();
  }

  private create(address?: string): Redis {
    const { settings } = this;
    const url = address === undefined ? settings.url : urlOfNode(settings.url, address);
    const client = createClient(this.driver, { ...settings, url }, this.clients.length === 0);
    this.clients.push(client);
    client.on('error', this.lose);
    client.on('close', () => this.lose(new Error('Redis closed the connection')));
    return client;
  }

  private async connect(client: Redis): Promise<void> {
    // The driver's own promise can stay pending when the socket is dropped half open.
    await new Promise<void>((resolve) => {
      this.onEnd(resolve);
      client.connect().then(resolve, this.lose);
    });
    if (this.failure) throw this.failure;
  }
}
