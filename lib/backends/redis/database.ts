import type { Queue } from '../../transport/connection.js';
import type { Risk } from '../../transport/risks.js';
import type { Filter } from './channels.js';
import { keyOf, PROBE } from './names.js';
import type { Primary, Write } from './primary.js';
import { evalArguments, type Argument, type Sockets } from './sockets.js';

export type Request<T> = (primary: Primary) => Promise<T>;

/** The servers that hold the keys. Commands on one slot's keys reach theirs in order. */
export abstract class Database {
  abstract readonly isCluster: boolean;
  abstract readonly serverId: string | undefined;
  abstract readonly risks: readonly Risk[];
  /** By address. That of a single server is `undefined`. */
  abstract readonly primaries: ReadonlyMap<string | undefined, Primary>;

  keyOf(queue: Queue): string {
    return keyOf(queue, this.isCluster);
  }

  call<T>(key: string, command: string, args: Argument[]): Promise<T> {
    return this.send(key, (primary) => primary.call(command, args));
  }

  /** `keys` are all that the script may touch, and share a slot. */
  run<T>(script: string, keys: readonly string[], args: readonly Argument[] = []): Promise<T> {
    return this.call(keys[0]!, 'eval', evalArguments(script, keys, args));
  }

  /** Like `run`, for a script that answers through `written`. */
  write<T>(
    script: string,
    keys: readonly string[],
    args: readonly Argument[],
    isLikelyToStore: boolean,
  ): Promise<Write<T>> {
    return this.send(keys[0]!, (primary) => primary.write<T>(script, keys, args, isLikelyToStore));
  }

  /** Like `write`, but it resolves only once neither a crash nor a failover loses what was stored. */
  async store<T>(
    script: string,
    keys: readonly string[],
    args: readonly Argument[],
    isLikelyToStore = true,
  ): Promise<T> {
    const { reply, secure } = await this.write<T>(script, keys, args, isLikelyToStore);
    await secure?.();
    return reply;
  }

  /** Makes every primary copy its tasks to these channels. Resolves to the function that ends that. */
  askForMirrors?(filters: readonly Filter[]): Promise<() => void>;

  abstract send<T>(key: string, request: Request<T>): Promise<T>;

  abstract ping(): Promise<void>;

  /** Resolves once all that was sent is answered. */
  abstract flush(): Promise<void>;
}

export class SingleServer extends Database {
  readonly isCluster = false;
  readonly serverId: string | undefined;
  readonly primaries: ReadonlyMap<undefined, Primary>;

  constructor(
    private readonly sockets: Sockets,
    private readonly primary: Primary,
  ) {
    super();
    this.serverId = sockets.serverId;
    this.primaries = new Map([[undefined, primary]]);
  }

  get risks(): readonly Risk[] {
    return this.primary.risks;
  }

  send<T>(_: string, request: Request<T>): Promise<T> {
    return request(this.primary);
  }

  /** A replica answers a PING too, but refuses a write, which ends the connection. */
  async ping(): Promise<void> {
    // Any other refusal still shows that the server answers.
    await Promise.allSettled([this.primary.call('del', [PROBE]), this.primary.ping()]);
    if (this.sockets.failure) throw this.sockets.failure;
  }

  async flush(): Promise<void> {
    await this.primary.call('ping', []);
  }
}
