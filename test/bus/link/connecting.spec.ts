import { jest } from '@jest/globals';
import { ConnectionError } from 'nestjs-protobunny';
import { BUS } from '../../../lib/nest/tokens.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, gate, useApps } from '../../support/app.js';
import { until } from '../../support/until.js';

describe('connect and disconnect', () => {
  const apps = useApps();

  it('end connected when connect overtakes a disconnect', async () => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    await Promise.all([bunny.disconnect(), bunny.connect()]);
    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => seen.length === 1);
    expect(bunny.isConnected()).toBe(true);
  });

  it('end disconnected when another disconnect follows', async () => {
    const { bunny } = await apps.start();
    const [, connected] = await Promise.allSettled([bunny.disconnect(), bunny.connect(), bunny.disconnect()]);
    expect([connected.reason, bunny.isConnected()]).toEqual([expect.any(ConnectionError), false]);
  });

  it('start on the next connect what the last one failed to', async () => {
    const { app, bunny } = await apps.start();
    const seen = await collect(bunny, Order);
    await bunny.disconnect();
    jest.spyOn(app.get(BUS).link, 'call').mockRejectedValueOnce(new Error('refused'));
    await expect(bunny.connect()).rejects.toThrow('refused');
    await bunny.connect();
    await bunny.publish(new Order({ id: 'a' }));
    await until(() => seen.length > 0);
    expect(seen).toEqual(['a']);
  });

  it('neither hold up nor undo the drain of an app that is closing', async () => {
    const { app, bunny } = await apps.start({ shutdownTimeout: 5_000 });
    const [runs, closing] = [[], gate()];
    const work = async ({ id }) => {
      runs.push(id);
      await closing.opened;
      await bunny.connect();
    };
    await bunny.subscribe(Pack, work, { concurrency: 1 });
    await bunny.publishMany([new Pack({ id: 'a' }), new Pack({ id: 'b' })]);
    await until(() => runs.length === 1);
    const closed = app.close();
    await until(async () => (await bunny.getQueue(Pack).getConsumerCount()) === 0);
    closing.open();
    await closed;
    expect([runs, apps.logger.lines.warn]).toEqual([['a'], []]);
  });

  it('leave no request waiting that was made again while closing', async () => {
    const { app, bunny } = await apps.start();
    const ask = () => bunny.request(new Pack(), { timeout: 30_000 });
    const outcome = ask()
      .catch(ask)
      .catch((error) => error);
    await app.close();
    expect(app.get(BUS).requester.waiting).toBe(0);
    expect(await outcome).toBeInstanceOf(ConnectionError);
  });
});
