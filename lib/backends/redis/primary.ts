import type { Redis } from 'ioredis';
import { sharedRuns } from '../../util/shared-runs.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { inOneWrite } from '../../transport/kit/in-one-write.js';
import { refuseRisks, type Risk } from '../../transport/risks.js';
import { AppendOnlyFile } from './append-only-file.js';
import { socketOf } from './driver-internals.js';
import { Replication } from './replication.js';
import { risksOfPrimary } from './risks.js';
import { Written } from './scripts/lua.js';
import type { ServerInfo } from './server-info.js';
import { evalArguments, type Argument, type Sockets } from './sockets.js';

/** A write is confirmed only if the server was safe at most this long ago. */
const MAX_INFO_AGE = 1_000;

export interface Write<T> {
  readonly reply: T;
  /**
   * Set if the write is not durable yet. It waits for the append-only file and the replicas, and rejects with a
   * `RiskFault` if the server has become unsafe meanwhile.
   */
  readonly secure: (() => Promise<void>) | undefined;
}

interface PrimaryPlace {
  /** Without an address, it is the server that the sockets have started with. */
  readonly address?: string;
  /** The replicas that the app's previous connection saw. */
  readonly replicasBefore: number;
  readonly onRisksUpdated?: () => void;
}

/** A server that takes writes: the only one, or that of a shard. */
export class Primary {
  risks: readonly Risk[] = [];
  /** Whether this connection has stored anything here. */
  hasStored = false;
  private readonly replication: Replication | undefined;
  private readonly file = new AppendOnlyFile(() => this.readInfo());
  private readonly refreshInfo = sharedRuns(async () => void (await this.readInfo()));
  private infoReadAt = 0;

  private constructor(
    private readonly sockets: Sockets,
    private readonly client: Redis,
    private readonly settings: ConnectionSettings,
    private readonly place: PrimaryPlace,
    public info: ServerInfo,
  ) {
    if (settings.redis.waitForReplicas === 0) return;
    const source = { address: place.address, client, readInfo: () => this.readInfo() };
    this.replication = new Replication(sockets, source, settings, place.replicasBefore);
  }

  static async open(
    sockets: Sockets,
    settings: ConnectionSettings,
    place: PrimaryPlace,
    info?: ServerInfo,
  ): Promise<Primary> {
    const client = place.address === undefined ? sockets.commands : await sockets.open(place.address);
    const primary = new Primary(sockets, client, settings, place, info ?? (await sockets.info(client)));
    primary.update(primary.info);
    await primary.countReplicas();
    return primary;
  }

  get replicas(): number {
    return this.replication?.seen ?? 0;
  }

  call<T>(command: string, args: Argument[]): Promise<T> {
    return this.sockets.call(command, args, this.client);
  }

  scan(filters: readonly Argument[], visit: (key: string) => void): Promise<void> {
    return this.sockets.scan(filters, visit, this.client);
  }

  /** Runs a script that answers through `written`. Where it is likely to store, the wait for replicas starts with it. */
  async write<T>(
    script: string,
    keys: readonly string[],
    args: readonly Argument[],
    isLikelyToStore: boolean,
  ): Promise<Write<T>> {
    const { risks, file, replication } = this;
    const command = evalArguments(script, keys, args);
    command.push(+file.isOn);
    const [answer, ahead] = inOneWrite(
      socketOf(this.client),
      () =>
        [
          this.call<[number, T]>('eval', command),
          isLikelyToStore ? replication?.confirmAhead(keys[0]!) : undefined,
        ] as const,
    );
    const [state, reply] = await answer;
    const confirm = ahead ?? (replication && (() => replication.confirm(keys[0]!)));
    if (state === Written.nothing) return { reply, secure: undefined };
    this.hasStored = true;
    const isInFile = state === Written.toFile;
    const isSafe = (isInFile || !file.isOn) && (replication?.isAlone ?? true) && !this.isInfoStale;
    return { reply, secure: isSafe ? undefined : () => this.secure(confirm, isInFile, risks) };
  }

  async ping(): Promise<void> {
    await Promise.all([this.call('ping', []), this.replication?.ping()]);
  }

  /** Notices a change of the settings or the replicas while nothing is written. */
  async check(): Promise<void> {
    await this.readInfo();
    await this.countReplicas();
  }

  private get isInfoStale(): boolean {
    return performance.now() - this.infoReadAt > MAX_INFO_AGE;
  }

  private async secure(
    confirm: (() => Promise<void>) | undefined,
    isInFile: boolean,
    risksBefore: readonly Risk[],
  ): Promise<void> {
    if (this.isInfoStale) await this.refreshInfo();
    await Promise.all([!isInFile && this.file.isOn && this.file.written(), confirm?.()]);
    // The bus has already checked the earlier risks, and it lets a worker's own writes pass them.
    const newRisks = this.risks.filter(({ name }) => !risksBefore.some((risk) => risk.name === name));
    refuseRisks(newRisks, this.settings.acceptRisks);
  }

  private async countReplicas(): Promise<void> {
    await this.replication?.count();
    this.updateRisks();
  }

  private async readInfo(): Promise<ServerInfo> {
    const info = await this.sockets.info(this.client);
    this.update(info);
    return info;
  }

  private update(info: ServerInfo): void {
    this.info = info;
    this.infoReadAt = performance.now();
    this.file.update(info);
    this.replication?.update(info);
    this.updateRisks();
  }

  private updateRisks(): void {
    this.risks = risksOfPrimary(this.info, this.replication?.hasReplica ?? false);
    this.place.onRisksUpdated?.();
  }
}
