import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { askRedis } from '../support/brokers/fill.js';
import { describeBackends } from '../support/brokers/index.js';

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
  },
  ['redis'],
);

describe('a wrong store option', () => {
  const apps = useApps(() => ({ backend: 'rabbitmq' }));
  const url = 'redis://user:secret@localhost';

  it.each([
    [[url], 'options.store must be a URL, or { url, driverOptions }.'],
    [{ driverOptions: { password: 'secret' } }, 'options.store must have url, but lacks url.'],
    [{ url: [url] }, 'options.store.url must be a URL.'],
    [{ url, driverOptions: 'secret' }, 'options.store.driverOptions must be an object.'],
    [{ url, driverOption: { password: 'secret' } }, 'Did you mean driverOptions?'],
    [{ url: 'amqp://user:secret@localhost' }, 'options.store names no store.'],
  ])('is refused without its secret: %j', async (store, text) => {
    const error = await apps.start({ store }).catch((thrown) => thrown);
    expect(error.message).toContain(text);
    expect(error.message).not.toContain('secret');
  });
});
