// All that this transport uses of the driver beyond its documented API.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { MsgHdrs, NatsConnection } from '@nats-io/transport-node';

export type Driver = typeof import('@nats-io/transport-node');

const NEW_SOCKETS = 'net.client.socket';

/** The driver writes after every microtask that sent something. Corking its socket makes that one write a turn. */
export function socketOf(client: NatsConnection): Socket | undefined {
  return (client as { protocol?: { transport?: { socket?: Socket } } }).protocol?.transport?.socket;
}

/** The driver cannot abort a connect, and hides its socket until that ends. Node announces each new socket. */
export async function withAbortableSockets<T>(signal: AbortSignal | undefined, dial: () => Promise<T>): Promise<T> {
  const scope = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const drop = (): void => sockets.splice(0).forEach((socket) => socket.destroy());
  const collect = (message: unknown): void => {
    if (!scope.getStore()) return;
    sockets.push((message as { socket: Socket }).socket);
    // A socket is announced just before it connects, which would undo a destroy.
    if (signal?.aborted) process.nextTick(drop);
  };
  subscribe(NEW_SOCKETS, collect);
  signal?.addEventListener('abort', drop);
  try {
    return await scope.run(true, dial);
  } catch (error) {
    // The driver leaves the socket open when it times out before the server's greeting.
    drop();
    throw error;
  } finally {
    unsubscribe(NEW_SOCKETS, collect);
    signal?.removeEventListener('abort', drop);
    scope.disable();
  }
}

/** The driver only calls `encode` on the headers that it sends. Building its own class costs more than a publish. */
export function asDriverHeaders(block: string): MsgHdrs {
  return { encode: () => Buffer.from(block) } as unknown as MsgHdrs;
}

/** A received message's header block, which the driver keeps in front of the body, in the same buffer. */
export function headerBlockOf(message: object): string {
  const { _msg, _rdata } = message as { _msg: { hdr: number }; _rdata: Uint8Array };
  return _msg.hdr > 0 ? Buffer.from(_rdata.buffer, _rdata.byteOffset, _msg.hdr).toString() : '';
}
