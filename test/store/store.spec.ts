import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { ids } from '../support/app.js';
import { askRedis } from '../support/brokers/fill.js';
import { connectorFor, describeBackends, describeBroker, startBroker, STORES } from '../support/brokers/index.js';
import { uniquePrefix, until } from '../support/until.js';

const connections = [];
afterEach(() => Promise.all(connections.splice(0).map((connection) => connection.close())));

async function storeOf(options) {
  const connection = await connectorFor(options).connect(() => undefined);
  connections.push(connection);
  return connection.store;
}

describeBackends(
  'the store',
  (target) => {
    let store;
    let key;
    beforeEach(async () => ([store, key] = [await storeOf(target.options()), uniquePrefix()]));

    it('swaps a value only for who knows the last one', async () => {
      expect(await store.read(key)).toBeUndefined();
      expect(await store.swap(key, 'other', { value: 'a' })).toBeUndefined();
      expect(await store.swap(key, undefined, { value: 'a' })).toBe('a');
      expect(await store.swap(key, undefined, { value: 'b' })).toBe('a');
      expect(await store.swap(key, 'other', undefined)).toBe('a');
      expect(await store.swap(key, 'a', { value: 'b' })).toBe('b');
      expect(await store.swap(key, 'b', undefined)).toBeUndefined();
      expect(await store.read(key)).toBeUndefined();
      expect(await store.swap(key, undefined, { value: 'c' })).toBe('c');
    });

    it('lets one of many connections win each swap', async () => {
      const stores = [store, await storeOf(target.options()), await storeOf(target.options())];
      for (const expected of [undefined, 'round']) {
        const answers = await Promise.all(ids(30).map((value, n) => stores[n % 3].swap(key, expected, { value })));
        const winners = ids(30).filter((value, n) => answers[n] === value);
        expect(winners).toEqual([await store.read(key)]);
        await store.swap(key, winners[0], { value: 'round' });
      }
    });

    it('ends an entry with its lifetime, which each swap sets anew', async () => {
      const [renewed, lasting] = [`${key}-renewed`, `${key}-lasting`];
      await store.swap(lasting, undefined, { value: 'a' });
      await store.swap(renewed, undefined, { value: 'a', lifetime: 600_000 });
      const before = await store.now();
      await store.swap(renewed, 'a', { value: 'b', lifetime: 300 });
      await until(async () => (await store.read(renewed)) === undefined);

      expect((await store.now()) - before).toBeGreaterThan(250);
      expect(await store.swap(renewed, 'b', { value: 'c' })).toBeUndefined();
      expect(await store.swap(renewed, undefined, { value: 'c' })).toBe('c');
      expect(await store.read(lasting)).toBe('a');
    });

    it('takes any text as a key or a value', async () => {
      const texts = ['a b', 'a.b', 'a:b', 'a%3Ab', '*', '>', '{a}', '"\'\\', 'é🐇', 'x'.repeat(3_000), 'a\r\nb'];
      for (const text of texts) await store.swap(key + text, undefined, { value: text });
      expect(await Promise.all(texts.map((text) => store.read(key + text)))).toEqual(texts);
    });

    it('tells the time', async () => {
      const first = await store.now();
      await sleep(20);
      expect(await store.now()).toBeGreaterThan(first);
      expect(Math.abs(first - Date.now())).toBeLessThan(60_000);
    });
  },
  STORES,
);

const COUNTERS = {
  redis: (broker) => askRedis(broker, 'DBSIZE'),
  async nats({ url }) {
    const client = await connect({ servers: url });
    const { state } = (await client.request('$JS.API.STREAM.INFO.PROTOBUNNY_STORE')).json();
    await client.close();
    // One message is the clock.
    return state.messages - 1;
  },
};

for (const [backend, count] of Object.entries(COUNTERS)) {
  describeBroker(backend, `a store on ${backend}`, () => {
    it('keeps nothing of what has expired or was removed', async () => {
      const broker = await startBroker(backend);
      try {
        const store = await storeOf({ backend, url: broker.url });
        await store.now();
        await Promise.all(ids(1_000).map((key) => store.swap(key, undefined, { value: 'a', lifetime: 500 })));
        await store.swap('removed', undefined, { value: 'a' });
        await store.swap('removed', 'a', undefined);
        await store.swap('lasting', undefined, { value: 'a' });

        await until(async () => (await count(broker)) <= 1, 'the entries to go', 60_000);
        expect(await store.read('lasting')).toBe('a');
      } finally {
        await broker.dispose();
      }
    }, 120_000);
  });
}
