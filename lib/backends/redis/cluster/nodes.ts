import type { ServerInfo } from '../server-info.js';
import type { Sockets } from '../sockets.js';

type Node = [host: Buffer | null, port: number];
type SlotRange = [first: number, last: number, primary: Node, ...replicas: Node[]];

/** Addresses as `host:port`, in the form that redirects have. */
export interface Nodes {
  readonly primaries: readonly string[];
  readonly replicas: readonly string[];
}

export async function readNodes(sockets: Sockets): Promise<Nodes> {
  const ranges = await sockets.call<SlotRange[]>('cluster', ['SLOTS']);
  const addresses = (nodes: Node[]): string[] =>
    [...new Set(nodes.map(([host, port]) => `${host?.toString() ?? ''}:${port}`))].sort();
  return {
    primaries: addresses(ranges.map(([, , primary]) => primary)),
    replicas: addresses(ranges.flatMap(([, , , ...replicas]) => replicas)),
  };
}

/** Where INFO is withheld, only a cluster answers CLUSTER SLOTS. */
export async function isClusterNode(sockets: Sockets, info: ServerInfo): Promise<boolean> {
  if (!info.isWithheld) return info.field('cluster_enabled') === '1';
  const [answer] = await Promise.allSettled([readNodes(sockets)]);
  return answer.status === 'fulfilled';
}
