import { Message, RemoteError } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../../support/app.js';
import { describeBackends, having } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBackends(
  'a message that a worker does not decode',
  (target) => {
    const apps = useApps(target.options);

    it.each([Pack, Order])('fails at once as a %p over the maxMessageSize that the worker set', async (Type) => {
      const worker = await apps.start({ maxMessageSize: 1024, retry: { attempts: 3 } });
      const seen = await collect(worker.bunny, Type);
      const { bunny } = await apps.start();
      const refused = await bunny.request(new Type({ id: 'x'.repeat(2048) })).catch((error) => error);
      await bunny.request(new Type({ id: 'small' }));

      expect(refused).toBeInstanceOf(RemoteError);
      expect([refused.message, seen]).toEqual([expect.stringMatching(/2051 bytes, over the limit of 1024/), ['small']]);
      const letters = await bunny.getQueue(Pack).getDeadLetters();
      expect(letters).toMatchObject(Type === Pack ? [{ attempts: 1, message: { id: 'x'.repeat(2048) } }] : []);
    });

    it("is not blamed for a fault in the worker's own code, and waits for a sound one", async () => {
      class Broken extends Message {
        static typeName = Pack.typeName;
        static $schema = { ...Pack.$schema, fields: () => [undefined] };
      }
      const broken = await apps.start();
      await collect(broken.bunny, Broken);
      const { bunny } = await apps.start();
      await bunny.publish(new Pack({ id: 'sound' }));
      await until(() => apps.logger.lines.error.length > 0);
      await broken.app.close();

      const seen = await collect(bunny, Pack, {}, ({ id }, { attempt }) => `${id} ${attempt}`);
      await until(() => seen.length > 0);
      expect([seen, await bunny.getQueue(Pack).getDeadLetterCount()]).toEqual([['sound 1'], 0]);
      expect(apps.logger.lines.error[0]).toMatch(/leaves a message .* Cannot build the codec of shop.tasks.Pack/);
    });
  },
  having('inspection'),
);
