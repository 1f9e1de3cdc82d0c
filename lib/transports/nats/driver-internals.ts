// All that this transport uses of the driver beyond its documented API. Each use falls back to that API.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { Msg, MsgHdrs, NatsConnection } from '@nats-io/transport-node';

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

/** Has the driver write these frames at once, behind its own. `undefined` where its write buffer is not found. */
export function rawWriterOf(client: NatsConnection): ((frames: Uint8Array) => void) | undefined {
  const { protocol } = client as { protocol?: { sendCommand?(bytes: Uint8Array): void; flushPending?(): void } };
  if (typeof protocol?.sendCommand !== 'function') return undefined;
  return (frames) => {
    protocol.sendCommand!(frames);
    protocol.flushPending?.();
  };
}

/** A received message's header block. The driver keeps it in front of the body, and its own parser is slow. */
export function headerBlockOf(message: Msg): string {
  const { _msg, _rdata } = message as { _msg?: { hdr?: number }; _rdata?: Uint8Array };
  if (typeof _msg?.hdr !== 'number' || !_rdata) return spellHeaders(message.headers);
  if (_msg.hdr <= 0) return '';
  const bytes = Buffer.isBuffer(_rdata) ? _rdata : Buffer.from(_rdata.buffer, _rdata.byteOffset, _msg.hdr);
  return bytes.toString('utf8', 0, _msg.hdr);
}

function spellHeaders(headers: MsgHdrs | undefined): string {
  if (!headers) return '';
  const lines = [...headers].flatMap(([name, values]) => values.map((value) => `${name}: ${value}\r\n`));
  return `NATS/1.0${headers.code ? ` ${headers.code}` : ''}\r\n${lines.join('')}\r\n`;
}
