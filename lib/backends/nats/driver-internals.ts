// All that this backend uses of the driver beyond its documented API. test/backends/nats/driver.spec.ts covers it.
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { NatsConnection } from '@nats-io/transport-node';
import { BrokerFault } from '../../transport/broker-fault.js';

export type Driver = typeof import('@nats-io/transport-node');

const NEW_SOCKETS = 'net.client.socket';

/** The driver cannot abort a connect, and hides its socket meanwhile. So we learn of the socket from Node. */
export async function withAbortableSockets<T>(signal: AbortSignal, dial: () => Promise<T>): Promise<T> {
  const scope = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const drop = (): void => sockets.splice(0).forEach((socket) => socket.destroy());
  const collect = (message: unknown): void => {
    if (!scope.getStore()) return;
    sockets.push((message as { socket: Socket }).socket);
    // A socket is announced just before it connects, which would undo a destroy.
    if (signal.aborted) process.nextTick(drop);
  };
  subscribe(NEW_SOCKETS, collect);
  signal.addEventListener('abort', drop);
  try {
    return await scope.run(true, dial);
  } catch (error) {
    // The driver leaves the socket open when it times out before the server's greeting.
    drop();
    throw error;
  } finally {
    unsubscribe(NEW_SOCKETS, collect);
    signal.removeEventListener('abort', drop);
    scope.disable();
  }
}

interface Protocol {
  readonly parser: { parse(bytes: Uint8Array): void };
  readonly transport: { readonly socket: Socket; send(bytes: Uint8Array): void };
  flushPending(): void;
}

/** The bytes of a connection, below the driver's own encoder and parser. */
export interface Wire {
  readonly socket: Socket;
  /** Writes behind whatever the driver has yet to write. */
  write(bytes: Uint8Array): void;
  /** Gives `read` all that the server sends from now on, and returns the driver's own parser. */
  divertReading(read: (chunk: Buffer) => void): (bytes: Uint8Array) => void;
}

/** Closes the client and throws if this release of the driver lacks one of the private parts. */
export function wireOf(client: NatsConnection): Wire {
  const { protocol } = client as { protocol?: Partial<Protocol> };
  if (!isUsable(protocol)) {
    void client.close();
    throw new BrokerFault(
      'The installed release of @nats-io/transport-node cannot be used: it hides its socket or its parser. ' +
        'Install @nats-io/transport-node@3.4.',
    );
  }
  const { parser, transport } = protocol;
  return {
    socket: transport.socket,
    write(bytes) {
      protocol.flushPending();
      if (transport.socket.writable) transport.send(bytes);
    },
    divertReading(read) {
      const parse = parser.parse.bind(parser);
      parser.parse = read;
      return parse;
    },
  };
}

function isUsable(protocol: Partial<Protocol> | undefined): protocol is Protocol {
  return (
    typeof protocol?.flushPending === 'function' &&
    typeof protocol.parser?.parse === 'function' &&
    typeof protocol.transport?.send === 'function' &&
    typeof protocol.transport.socket?.cork === 'function'
  );
}
