import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A proxy on loopback, to put between a client and a test broker. */
export class TcpProxy {
  port = 0;
  /** Oldest first. */
  protected readonly clients = new Set<Socket>();
  private readonly sockets = new Set<Socket>();
  private readonly heldCloses: (() => void)[] = [];
  private readonly server = createServer({ noDelay: true }, (client) => this.accept(client));
  private broker: { readonly host: string; readonly port: number } | undefined;
  private stalled = false;

  /** How many clients are connected now. */
  get connections(): number {
    return this.clients.size;
  }

  async listen(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.port = (this.server.address() as AddressInfo).port;
    return this;
  }

  /** Aims new connections at a broker, and returns the URL that leads there through the proxy. */
  urlFor(brokerUrl: string): string {
    const url = new URL(brokerUrl);
    this.broker = { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port) };
    url.host = `127.0.0.1:${this.port}`;
    return url.href;
  }

  /** Drops every connection. New ones are still accepted. */
  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  /** Passes nothing on, not even a close, on old and new connections. */
  stall(): void {
    this.stalled = true;
    for (const socket of this.sockets) socket.pause();
  }

  resume(): void {
    this.stalled = false;
    for (const socket of this.sockets) socket.resume();
    for (const passOn of this.heldCloses.splice(0)) passOn();
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    this.cut();
    await closed;
  }

  /** Lets a subclass lose writes. */
  protected drops?(chunk: Buffer, from: Socket, to: Socket): boolean;

  private accept(client: Socket): void {
    if (!this.broker) return void client.destroy();
    const upstream = connect({ ...this.broker, noDelay: true });
    this.clients.add(client);
    this.forward(client, upstream);
    this.forward(upstream, client);
  }

  private forward(from: Socket, to: Socket): void {
    this.sockets.add(from);
    from.on('data', (chunk) => {
      if (!this.drops?.(chunk, from, to) && !to.write(chunk)) from.pause();
    });
    to.on('drain', () => this.stalled || from.resume());
    from.on('error', () => from.destroy());
    from.on('close', () => {
      this.sockets.delete(from);
      this.clients.delete(from);
      const passOn = (): void => to.resume().destroySoon();
      if (this.stalled) this.heldCloses.push(passOn);
      else passOn();
    });
    if (this.stalled) from.pause();
  }
}
