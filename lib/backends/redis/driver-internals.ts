// All that this transport uses of ioredis beyond its documented API: `stream`, the client's socket.
// If a release of the driver lacks it, the transport still works.
import type { Redis } from 'ioredis';

/** `disconnect` alone would wait for a silent broker to close its side. */
export function dropClient(client: Redis): void {
  if (client.status !== 'end') client.disconnect();
  socketOf(client)?.destroy();
}

export function socketOf({ stream }: Partial<Redis>): Redis['stream'] | undefined {
  return typeof stream?.cork === 'function' ? stream : undefined;
}
