import type { Writable } from 'node:stream';

/** What `send` writes leaves in one system call. Where a driver does not show its socket, it leaves as usual. */
export function inOneWrite<T>(socket: Pick<Writable, 'cork' | 'uncork'> | undefined, send: () => T): T {
  socket?.cork();
  try {
    return send();
  } finally {
    socket?.uncork();
  }
}
