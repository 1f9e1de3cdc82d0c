import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * @typedef {object} TestProxy
 * @property {number} port
 * @property {number} connections How many clients are connected now.
 * @property {(brokerUrl: string) => string} urlFor Aims the proxy at a test broker; returns the URL that leads through it.
 * @property {() => void} cut Drops every connection. New ones are still accepted.
 * @property {() => void} stall Passes nothing on, not even a close, on old and new connections.
 * @property {() => void} resume
 * @property {() => void} dropAnswers Lets nothing more reach the clients that are connected now.
 * @property {(chunk: Buffer) => void} swallowOnNewest Drops this exact write whenever the newest client makes it.
 * @property {() => Promise<void>} close
 */

/**
 * Starts a TCP proxy on loopback, to put between a client and a test broker.
 * @param {string} [brokerUrl] May be left to `urlFor`.
 * @returns {Promise<TestProxy>}
 */
export async function startProxy(brokerUrl) {
  let port = brokerUrl === undefined ? undefined : Number(new URL(brokerUrl).port);
  let stalled = false;
  const sockets = new Set();
  const clients = new Set();
  const heldCloses = [];
  const deaf = new WeakSet();
  let swallowed;

  function forward(from, to) {
    sockets.add(from);
    from.on('data', (chunk) => {
      if (from === swallowed?.client && chunk.equals(swallowed.chunk)) return;
      if (deaf.has(to)) return;
      if (!to.write(chunk)) from.pause();
    });
    to.on('drain', () => stalled || from.resume());
    from.on('error', () => from.destroy());
    from.on('close', () => {
      sockets.delete(from);
      clients.delete(from);
      const passOn = () => to.resume().destroySoon();
      if (stalled) heldCloses.push(passOn);
      else passOn();
    });
    if (stalled) from.pause();
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (port === undefined) return void client.destroy();
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true });
    clients.add(client);
    forward(client, upstream);
    forward(upstream, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy = {
    port: server.address().port,
    get connections() {
      return clients.size;
    },
    urlFor(url) {
      const proxied = new URL(url);
      port = Number(proxied.port);
      proxied.host = `127.0.0.1:${proxy.port}`;
      return proxied.href;
    },
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    dropAnswers() {
      for (const client of clients) deaf.add(client);
    },
    swallowOnNewest(chunk) {
      swallowed = { client: [...clients].at(-1), chunk };
    },
    stall() {
      stalled = true;
      for (const socket of sockets) socket.pause();
    },
    resume() {
      stalled = false;
      for (const socket of sockets) socket.resume();
      for (const passOn of heldCloses.splice(0)) passOn();
    },
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      proxy.cut();
      await closed;
    },
  };
  return proxy;
}
