import { TcpProxy } from '../../dist/esm/transport/suite/tcp-proxy.js';

/** The contract suite's proxy, which can also lose writes. */
class LossyProxy extends TcpProxy {
  #deaf = new WeakSet();
  #swallowed;
  #held;

  /** Lets nothing more reach the clients that are connected now. */
  dropAnswers() {
    for (const client of this.clients) this.#deaf.add(client);
  }

  /** Drops this exact write whenever the newest client makes it. */
  swallowOnNewest(chunk) {
    this.#swallowed = { client: [...this.clients].at(-1), chunk };
  }

  /** Holds back the first write that has this text, and all that follow it on its socket. Returns what lets them go. */
  holdBackFrom(text) {
    const held = (this.#held = { text, chunks: [] });
    return () => {
      this.#held = undefined;
      held.to.write(Buffer.concat(held.chunks));
    };
  }

  drops(chunk, from, to) {
    const held = this.#held;
    if (held && !held.to && chunk.includes(held.text)) held.to = to;
    if (held?.to === to) return held.chunks.push(chunk) > 0;
    return this.#deaf.has(to) || (from === this.#swallowed?.client && chunk.equals(this.#swallowed.chunk));
  }
}

/** @param {string} [brokerUrl] May be left to `urlFor`. */
export async function startProxy(brokerUrl) {
  const proxy = await new LossyProxy().listen();
  if (brokerUrl) proxy.urlFor(brokerUrl);
  return proxy;
}
