import { BrokerFault } from '../../../transport/broker-fault.js';
import type { ConnectionSettings } from '../../built-in-settings.js';
import type { Risk } from '../../../transport/risks.js';
import type { Filter } from '../channels.js';
import { Database, type Request } from '../database.js';
import { tagOf } from '../names.js';
import { Primary } from '../primary.js';
import { risksOfCluster } from '../risks.js';
import type { Sockets } from '../sockets.js';
import { MirrorPresence } from './mirror-presence.js';
import { NodeWatch } from './node-watch.js';
import { askCluster, readNodes, type Nodes } from './nodes.js';
import { Slot } from './slot.js';

/**
 * A Redis Cluster. It follows slots that move, and ends the connection when a primary's socket closes. The driver's
 * own cluster client would repeat a read whose answer was lost, and so strand the entries that it had taken.
 */
export class Cluster extends Database {
  readonly isCluster = true;
  readonly serverId: string;
  risks: readonly Risk[] = [];
  /** Those that hold slots, as far as we know. */
  readonly primaries = new Map<string, Primary>();
  private readonly opened = new Map<string, Promise<Primary>>();
  private readonly slots = new Map<string, Slot>();
  private readonly unanswered = new Set<Promise<unknown>>();
  private readonly mirrorPresence: MirrorPresence;
  private readonly watch: NodeWatch;

  private constructor(
    private readonly sockets: Sockets,
    private readonly settings: ConnectionSettings,
    public nodes: Nodes,
    private readonly replicasBefore: number,
  ) {
    super();
    this.serverId = nodes.primaries.join();
    this.watch = new NodeWatch(sockets);
    this.mirrorPresence = new MirrorPresence(sockets);
  }

  /** It needs every primary, or the app would take work and drop it again for as long as one is down. */
  static async open(sockets: Sockets, settings: ConnectionSettings, replicasBefore: number): Promise<Cluster> {
    if (settings.pythonPackage !== undefined) {
      throw new BrokerFault(
        "Python's protobunny cannot use a Redis Cluster. Remove pythonPackage, or use one primary.",
      );
    }
    const [info, nodes] = await Promise.all([askCluster<Buffer>(sockets, 'INFO'), readNodes(sockets)]);
    if (!info.includes('cluster_state:ok')) throw new Error('the cluster does not serve all of its slots');
    const cluster = new Cluster(sockets, settings, nodes, replicasBefore);
    await Promise.all([cluster.watch.add(sockets), ...nodes.primaries.map((address) => cluster.ownerAt(address))]);
    return cluster;
  }

  send<T>(key: string, request: Request<T>): Promise<T> {
    const answer = this.slotOf(key).send(request);
    const forget = (): boolean => this.unanswered.delete(answer);
    this.unanswered.add(answer);
    answer.then(forget, forget);
    return answer;
  }

  async ping(): Promise<void> {
    const nodes = await readNodes(this.sockets);
    // A node that has been removed knows of none.
    if (nodes.primaries.length > 0) this.nodes = nodes;
    const { primaries } = this.nodes;
    await Promise.all(primaries.map((address) => this.ownerAt(address)));
    for (const address of this.primaries.keys()) if (!primaries.includes(address)) this.primaries.delete(address);
    this.updateRisks();
    const pings = [...this.opened.values()].map(async (primary) => (await primary).ping());
    await Promise.all([...pings, this.mirrorPresence.spreadTo(primaries), this.mirrorPresence.ping()]);
  }

  async flush(): Promise<void> {
    await Promise.allSettled([...this.unanswered, this.sockets.call('ping', [])]);
  }

  override askForMirrors(filters: readonly Filter[]): Promise<() => void> {
    return this.mirrorPresence.add(filters, this.nodes.primaries);
  }

  private slotOf(key: string): Slot {
    const tag = tagOf(key);
    let slot = this.slots.get(tag);
    if (!slot) {
      const stuck = (): void =>
        this.settings.log.warn(
          `${tag} waits for its slot, which is half moved. Let the resharding end, or run redis-cli --cluster fix.`,
        );
      const [anyPrimary] = this.primaries.values();
      slot = new Slot(anyPrimary!, { primaryAt: (address) => this.ownerAt(address), stuck });
      this.slots.set(tag, slot);
    }
    return slot;
  }

  private async ownerAt(address: string): Promise<Primary> {
    if (!this.opened.has(address)) this.opened.set(address, this.openPrimary(address));
    const primary = await this.opened.get(address)!;
    await this.watch.add(primary);
    this.primaries.set(address, primary);
    this.updateRisks();
    return primary;
  }

  private openPrimary(address: string): Promise<Primary> {
    const { sockets, settings, replicasBefore } = this;
    return Primary.open(sockets, settings, {
      address,
      replicasBefore,
      onRisksUpdated: () => this.updateRisks(),
    });
  }

  private updateRisks(): void {
    this.risks = risksOfCluster(this.primaries);
  }
}
