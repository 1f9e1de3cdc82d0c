import type { Writable } from 'node:stream';

/** What `send` writes leaves in one system call. Where a driver does not show its socket, it leaves as usual. */
export function inOneWrite(socket: Pick<Writable, 'cork' | 'uncork'> | undefined, send: () => void): void {
  socket?.cork();
  try {
    send();
  } finally {
    socket?.uncork();
  }
}
