import { BrokerFault } from '../../broker-fault.js';
import type { ConnectionSettings } from '../../built-in-settings.js';
import type { Filter } from '../channels.js';
import { Database, type Request } from '../database.js';
import { tagOf } from '../names.js';
import { Primary } from '../primary.js';
import type { Sockets } from '../sockets.js';
import { MirrorPresence } from './mirror-presence.js';
import { NodeWatch } from './node-watch.js';
import { readNodes, type Nodes } from './nodes.js';
import { Slot } from './slot.js';

/**
 * A Redis Cluster. It follows slots that move, and ends the connection when a primary's socket closes. The driver's
 * own cluster client would repeat a read whose answer was lost, and so strand the entries that it had taken.
 */
export class Cluster extends Database {
  readonly isCluster = true;
  readonly serverId: string;
  private readonly primaries = new Map<string, Promise<Primary>>();
  private readonly slots = new Map<string, Slot>();
  private readonly unanswered = new Set<Promise<unknown>>();
  private readonly mirrorPresence: MirrorPresence;
  private readonly watch: NodeWatch;

  private constructor(
    private readonly sockets: Sockets,
    private readonly settings: ConnectionSettings,
    public nodes: Nodes,
    private readonly anyPrimary: Primary,
  ) {
    super();
    this.serverId = nodes.primaries.join();
    this.primaries.set(nodes.primaries[0]!, Promise.resolve(anyPrimary));
    this.watch = new NodeWatch(sockets);
    this.mirrorPresence = new MirrorPresence(sockets);
  }

  /** It needs every primary, or the app would take work and drop it again for as long as one is down. */
  static async open(sockets: Sockets, settings: ConnectionSettings): Promise<Cluster> {
    if (settings.pythonPackage !== undefined) {
      throw new BrokerFault(
        "Python's protobunny cannot use a Redis Cluster. Remove pythonPackage, or use one primary.",
      );
    }
    const [info, nodes] = await Promise.all([sockets.call<Buffer>('cluster', ['INFO']), readNodes(sockets)]);
    if (!info.includes('cluster_state:ok')) throw new Error('the cluster does not serve all of its slots');
    const cluster = new Cluster(sockets, settings, nodes, await Primary.open(sockets, settings, nodes.primaries[0]));
    const watched = [sockets, cluster.anyPrimary].map((node) => cluster.watch.add(node));
    await Promise.all([...watched, ...nodes.primaries.map((address) => cluster.primaryAt(address))]);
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
    const pings = [...new Set([...this.primaries.keys(), ...primaries])].map(async (address) => {
      const primary = await this.primaryAt(address);
      await Promise.all([
        primary.call('ping', []),
        primaries.includes(address) && primary.replication?.countReplicas(),
      ]);
    });
    await Promise.all([...pings, this.mirrorPresence.spreadTo(primaries)]);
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
      this.slots.set(
        tag,
        (slot = new Slot(this.anyPrimary, { primaryAt: (address) => this.primaryAt(address), stuck })),
      );
    }
    return slot;
  }

  private primaryAt(address: string): Promise<Primary> {
    if (!this.primaries.has(address)) this.primaries.set(address, this.openPrimary(address));
    return this.primaries.get(address)!;
  }

  private async openPrimary(address: string): Promise<Primary> {
    const primary = await Primary.open(this.sockets, this.settings, address);
    await this.watch.add(primary);
    return primary;
  }
}
