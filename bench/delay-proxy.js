import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Node's timers count whole milliseconds, so the proxy sleeps in steps of this many, and reads between them. */
const STEP = 0.1;
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** Adds `delay` ms to each round trip to a server, by holding back what its clients send. */
export async function startDelayProxy({ url, port }, delay) {
  const held = [];
  function pump() {
    const now = performance.now();
    while (held[0]?.due <= now) held.shift().pass();
    if (held.length === 0) return;
    Atomics.wait(NEVER_NOTIFIED, 0, 0, Math.min(held[0].due - now, STEP));
    setImmediate(pump);
  }
  const later = (pass) => held.push({ due: performance.now() + delay, pass }) === 1 && setImmediate(pump);

  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    server.pipe(client);
    client.on('data', (chunk) => later(() => server.write(chunk)));
    client.on('close', () => later(() => server.end()));
    for (const socket of [server, client]) socket.on('error', () => socket.destroy());
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return { url: url.replace(`:${port}`, `:${proxy.address().port}`), dispose: () => proxy.close() };
}
