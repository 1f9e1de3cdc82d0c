// All that this transport uses of the driver beyond its documented API. Each use falls back to that API.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { NatsConnection } from '@nats-io/transport-node';

export type Driver = typeof import('@nats-io/transport-node');

const NEW_SOCKETS = 'net.client.socket';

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

interface Internals {
  readonly protocol?: {
    readonly options?: { readonly debug?: boolean };
    readonly parser?: { parse?(bytes: Uint8Array): void };
    readonly transport?: { readonly socket?: Socket };
    flushPending?(): void;
  };
}

/** The driver's socket, and a way to write what it still holds for that. `undefined` where they are not found. */
export function rawSocketOf(client: NatsConnection): { socket: Socket; flushDriver: () => void } | undefined {
  const { protocol } = client as Internals;
  // With `debug`, the driver must see each frame to print it.
  const socket = protocol?.options?.debug ? undefined : protocol?.transport?.socket;
  if (typeof protocol?.flushPending !== 'function' || typeof socket?.cork !== 'function') return undefined;
  return { socket, flushDriver: () => protocol.flushPending!() };
}

/** Gives `read` all that the server sends from now on. Returns the driver's own reader, or `undefined` if it is not found. */
export function divertReading(
  client: NatsConnection,
  read: (chunk: Buffer) => void,
): ((bytes: Uint8Array) => void) | undefined {
  const parser = (client as Internals).protocol?.parser;
  if (typeof parser?.parse !== 'function') return undefined;
  const parse = parser.parse.bind(parser);
  parser.parse = read;
  return parse;
}
