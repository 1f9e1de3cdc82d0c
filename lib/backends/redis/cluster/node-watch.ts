import { cacheSuccess } from '../../../util/cache-success.js';
import type { Sockets } from '../sockets.js';
import { askCluster, type Caller } from './nodes.js';

const INTERVAL = 2_000;

/**
 * Ends the connection when a node that it uses has failed or left the cluster. Neither closes a socket: a dead host says
 * nothing, and a removed node still answers. The nodes are asked in turn, as the one in trouble cannot tell.
 */
export class NodeWatch {
  private readonly nodes: (readonly [id: string, node: Caller])[] = [];
  private readonly additions = new Map<Caller, () => Promise<void>>();
  private turn = 0;

  constructor(private readonly sockets: Sockets) {
    // It does not wait for the last answer, since a dead node gives none.
    const timer = setInterval(() => void Promise.allSettled([this.check()]), INTERVAL).unref();
    sockets.onEnd(() => clearInterval(timer));
  }

  /** Adds a node once. If it refuses to tell its id, as while it is busy, the next call asks again. */
  add(node: Caller): Promise<void> {
    if (!this.additions.has(node))
      this.additions.set(
        node,
        cacheSuccess(() => this.identify(node)),
      );
    return this.additions.get(node)!();
  }

  /** Azure and Redis Cloud have no CLUSTER MYID. A proxy that is none of the nodes is left to the pings. */
  private async identify(node: Caller): Promise<void> {
    const self = (await this.membersBy(node)).find(({ flags }) => flags.includes('myself'));
    if (self) this.nodes.push([self.id, node]);
  }

  private async check(): Promise<void> {
    const nodes = [...this.nodes];
    if (nodes.length === 0) return;
    const members = await this.membersBy(nodes[this.turn++ % nodes.length]![1]);
    const sound = new Set(members.filter(({ flags }) => !flags.includes('fail')).map(({ id }) => id));
    if (nodes.some(([id]) => !sound.has(id))) this.sockets.lose(new Error('a node has failed or left the cluster'));
  }

  private async membersBy(node: Caller): Promise<{ id: string; flags: string[] }[]> {
    const lines = String(await askCluster<Buffer>(this.sockets, 'NODES', node)).split('\n');
    return lines.map((line) => line.split(' ')).map(([id = '', , flags = '']) => ({ id, flags: flags.split(',') }));
  }
}
