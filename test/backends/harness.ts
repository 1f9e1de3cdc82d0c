import { Fixture } from '../../lib/transport/suite/fixture.js';
import { transportFor } from '../support/brokers/index.js';
import { startProxy } from '../support/proxy.js';

export { LEASE } from '../../lib/transport/suite/fixture.js';
export * from '../../lib/transport/suite/inbox.js';

/** The contract suite's fixture, made anew for each test of a block. `options` are the module's, and are read late. */
export function useFixture(options) {
  let fixture;
  const proxies = [];
  beforeEach(() => {
    const transport = { connect: (settings, attempt) => transportFor(options()).connect(settings, attempt) };
    const target = new Proxy({}, { get: (_, name) => options()[name] });
    fixture = new Fixture(transport, target);
    fixture.proxy = async () => {
      const proxy = await startProxy();
      proxies.push(proxy);
      return { proxy, url: proxy.urlFor(options().url) };
    };
  });
  afterEach(() => Promise.all([fixture.end(), ...proxies.splice(0).map((proxy) => proxy.close())]));
  return new Proxy({}, { get: (_, name) => fixture[name] });
}
