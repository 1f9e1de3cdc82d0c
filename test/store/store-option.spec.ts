import { BUILT_IN } from '../../lib/backends/built-in.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { freePort } from '../support/brokers/processes.js';
import { askRedis } from '../support/brokers/fill.js';
import { describeBackends, describeBroker, startBroker } from '../support/brokers/index.js';

describeBackends(
  'a store with driver options',
  (target) => {
    const apps = useApps(() => target.options());

    it('gets those, and not the ones of the broker', async () => {
      const { url } = target.options();
      const { bunny } = await apps.start({
        driverOptions: { db: 5 },
        store: { url, driverOptions: { db: 6 } },
      });
      await bunny.getQueue(Pack).pause();

      const pausesIn = (db) => askRedis({ url: new URL(`/${db}`, url).href }, 'KEYS', `*:pause:${apps.prefix}*`);
      expect([await pausesIn(0), await pausesIn(5), await pausesIn(6)]).toEqual([[], [], [expect.any(String)]]);
    });

    it('is named when it is away', async () => {
      const away = apps.start({ store: `redis://127.0.0.1:${await freePort()}`, connectTimeout: 300 });
      await expect(away).rejects.toThrow('Start the store, or correct its URL.');
    });
  },
  ['redis'],
);

describe('a wrong store option', () => {
  const apps = useApps(() => ({ backend: 'rabbitmq' }));
  const url = 'redis://user:secret@localhost';

  it.each([
    [[url], 'options.store must be a URL in a string, or { url, driverOptions }.'],
    [new URL(url), 'options.store must be a URL in a string'],
    [{ driverOptions: { password: 'secret' } }, 'options.store must have url, but lacks url.'],
    [{ url: [url] }, 'options.store.url must be a URL in a string.'],
    [{ url, driverOptions: 'secret' }, 'options.store.driverOptions must be an object.'],
    [{ url, driverOption: { password: 'secret' } }, 'Did you mean driverOptions?'],
    [{ url: 'amqp://user:secret@localhost' }, 'options.store names no store.'],
  ])('is refused without its secret: %j', async (store, text) => {
    const error = await apps.start({ store }).catch((thrown) => thrown);
    expect(error.message).toContain(text);
    expect(error.message).not.toContain('secret');
  });
});

describeBroker('redis', 'a store whose certificate is not trusted', () => {
  const apps = useApps(() => ({ transport: { ...BUILT_IN.memory } }));

  it("names the store's own driver options", async () => {
    const broker = await startBroker('redis', { tls: true });
    try {
      await expect(apps.start({ store: broker.url })).rejects.toThrow('store.driverOptions.tls.ca');
    } finally {
      await broker.dispose();
    }
  });
});
