import type { Argument, Sockets } from '../sockets.js';

const INTERVAL = 2_000;

interface Node {
  call<T>(command: string, args: Argument[]): Promise<T>;
}

/**
 * Ends the connection when a node that it uses has failed or left the cluster. Neither closes a socket: a dead host says
 * nothing, and a removed node still answers. The nodes are asked in turn, as the one in trouble cannot tell.
 */
export class NodeWatch {
  private readonly nodes: (readonly [id: string, node: Node])[] = [];
  private turn = 0;

  constructor(private readonly sockets: Sockets) {
    // It does not wait for the last answer, since a dead node gives none.
    const timer = setInterval(() => void Promise.allSettled([this.check()]), INTERVAL).unref();
    sockets.onEnd(() => clearInterval(timer));
  }

  async add(node: Node): Promise<void> {
    this.nodes.push([String(await node.call<Buffer>('cluster', ['MYID'])), node]);
  }

  private async check(): Promise<void> {
    const nodes = [...this.nodes];
    const list = await nodes[this.turn++ % nodes.length]?.[1].call<Buffer>('cluster', ['NODES']);
    if (!list) return;
    const rows = list
      .toString()
      .split('\n')
      .map((line) => line.split(' '));
    const sound = new Set(rows.filter(([, , flags = '']) => !flags.split(',').includes('fail')).map(([id]) => id));
    if (nodes.some(([id]) => !sound.has(id))) this.sockets.lose(new Error('a node has failed or left the cluster'));
  }
}
