import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { errorText } from '../../util/error-text.js';
import { SocketGroup } from '../../transport/kit/socket-group.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { createClient, urlOfNode, type Driver } from './dial.js';
import { dropClient } from './driver-internals.js';
import { explain, explainConnectError, isRefusal, needsReconnect } from './faults.js';
import { PROBE } from './names.js';
import { Namespaces } from './namespaces.js';
import { replicasBySentinel } from './sentinels.js';
import { ServerInfo } from './server-info.js';

export type Argument = string | number | Buffer;

/** About a millisecond of the server's time. */
const SCAN_STEP = 1_000;

/** Always EVAL with the script's text. An EVALSHA that misses Redis's cache is repeated, and later calls overtake it. */
export function evalArguments(script: string, keys: readonly string[], args: readonly Argument[]): Argument[] {
  return [script, keys.length, ...keys, ...args];
}

export class Sockets extends SocketGroup {
  serverId: string | undefined;
  /** For everything that neither blocks nor subscribes. */
  readonly commands: Redis;
  readonly namespaces: Namespaces;
  private readonly clients = new Set<Redis>();

  constructor(
    private readonly driver: Driver,
    private readonly settings: ConnectionSettings,
  ) {
    super();
    this.commands = this.create();
    this.onEnd(() => this.clients.forEach(dropClient));
    this.namespaces = new Namespaces(this.db, settings.pythonPackage !== undefined);
  }

  get db(): number {
    return Number(this.commands.options.db ?? 0);
  }

  /** Connects `commands`. */
  async start(): Promise<ServerInfo> {
    await this.connect(this.commands);
    const info = await this.info(this.commands);
    this.serverId = info.field('run_id');
    // PING still shows whether the login was enough.
    if (info.isWithheld) await this.commands.ping().catch((error: Error) => this.lose(error));
    if (this.failure) throw this.failure;
    return info;
  }

  async info(client: Redis): Promise<ServerInfo> {
    try {
      return new ServerInfo(String(await this.call<Buffer>('info', [], client)));
    } catch (error) {
      // A server that is busy with a script has not said that it withholds anything.
      if (errorText(error).startsWith('BUSY')) this.lose(error as Error);
      if (this.failure) throw this.failure;
      return new ServerInfo('');
    }
  }

  replicasBySentinel(): Promise<number | undefined> {
    return replicasBySentinel(this.driver, this.commands.options);
  }

  /** `address` names another node of a cluster. */
  async open(address?: string): Promise<Redis> {
    if (this.failure) throw this.failure;
    const client = this.create(address);
    await this.connect(client);
    return client;
  }

  /**
   * Opens a socket to the server that `other` is on. Where the Sentinels or a provider's address now lead elsewhere, it
   * ends the connection. It finds that out without INFO: a PUBLISH on one socket counts the other's subscription only if
   * both are on the same server.
   */
  async openBeside(other: Redis, address: string | undefined): Promise<Redis> {
    const client = await this.open(address);
    if (address !== undefined) return client;
    try {
      await this.checkSameServer(client, other);
      return client;
    } catch (error) {
      this.release(client);
      throw error;
    }
  }

  private async checkSameServer(client: Redis, other: Redis): Promise<void> {
    const channel = `${PROBE}:${randomUUID()}`;
    const [subscribed] = await Promise.allSettled([this.call('subscribe', [channel], client)]);
    // A user who may use no channel has to do without this check.
    if (subscribed.status === 'rejected') return;
    const heard = await this.call<number>('publish', [channel, ''], other);
    if (heard === 0) this.lose(new Error('another server has become the primary'));
    await this.call('unsubscribe', [channel], client);
  }

  /** Closes one socket, and keeps the others. */
  release(client: Redis): void {
    this.clients.delete(client);
    dropClient(client);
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
  async scan(filters: readonly Argument[], visit: (key: string) => void, client = this.commands): Promise<void> {
    let cursor = '0';
    do {
      const [next, keys] = await this.call<[Buffer, Buffer[]]>(
        'scan',
        [cursor, ...filters, 'COUNT', SCAN_STEP],
        client,
      );
      for (const key of keys) visit(key.toString());
      cursor = next.toString();
    } while (cursor !== '0');
  }

  /** The error to reject a call with. */
  refusal(reason: string): Error {
    if (needsReconnect(reason)) this.lose(explain(reason));
    return this.failure ?? explain(reason);
  }

  protected override explainLoss(cause: Error): Error {
    return explainConnectError(cause, this.settings.url);
  }

  private create(address?: string): Redis {
    const { settings } = this;
    const url = address === undefined ? settings.url : urlOfNode(settings.url, address);
    const client = createClient(this.driver, { ...settings, url }, this.clients.size === 0);
    this.clients.add(client);
    const lose = (cause: Error): void => void (this.clients.has(client) && this.lose(cause));
    client.on('error', lose);
    client.on('close', () => lose(new Error('Redis closed the connection')));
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
