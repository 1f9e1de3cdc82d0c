import { TcpProxy } from '../../dist/esm/transport/suite/tcp-proxy.js';

/** The contract suite's proxy, which can also lose writes. */
class LossyProxy extends TcpProxy {
  #deaf = new WeakSet();
  #swallowed;

  /** Lets nothing more reach the clients that are connected now. */
  dropAnswers() {
    for (const client of this.clients) this.#deaf.add(client);
  }

  /** Drops this exact write whenever the newest client makes it. */
  swallowOnNewest(chunk) {
    this.#swallowed = { client: [...this.clients].at(-1), chunk };
  }

  drops(chunk, from, to) {
    return this.#deaf.has(to) || (from === this.#swallowed?.client && chunk.equals(this.#swallowed.chunk));
  }
}

/** @param {string} [brokerUrl] May be left to `urlFor`. */
export async function startProxy(brokerUrl) {
  const proxy = await new LossyProxy().listen();
  if (brokerUrl) proxy.urlFor(brokerUrl);
  return proxy;
}
