import type { Redis } from 'ioredis';
import type { ConnectionSettings } from '../built-in-settings.js';
import { Replication } from './replication.js';
import type { Argument, Sockets } from './sockets.js';

/** A server that takes writes: the only one, or that of a shard. */
export class Primary {
  private constructor(
    private readonly sockets: Sockets,
    private readonly client: Redis,
    readonly replication: Replication | undefined,
  ) {}

  /** Without an address, it is the server that the sockets have started with. */
  static async open(sockets: Sockets, { redis, log }: ConnectionSettings, address?: string): Promise<Primary> {
    const client = address === undefined ? sockets.commands : await sockets.open(address);
    if (!redis.waitForReplicas) return new Primary(sockets, client, undefined);
    const replication = new Replication(sockets, await sockets.open(address), redis.waitForReplicas, log);
    await replication.countReplicas();
    return new Primary(sockets, client, replication);
  }

  call<T>(command: string, args: Argument[]): Promise<T> {
    return this.sockets.call(command, args, this.client);
  }

  /** Like `call`, but with `waitForReplicas` it resolves only once they have what it wrote. */
  write<T>(command: string, args: Argument[]): Promise<T> {
    return this.replication ? this.replication.write(command, args) : this.call(command, args);
  }
}
