import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Quarantine } from '../../../lib/features/poison/quarantine.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { gate, ids, useApps } from '../../support/app.js';
import { describeBackends, having } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

const slowTasks = (count) => ids(count).map((id) => new Pack({ id: `slow ${id}` }));

describeBackends(
  'taking ahead',
  (target) => {
    const apps = useApps(target.options);

    /** Ends quick tasks at once, and holds each slow one until the test lets it go. */
    async function startWorker(concurrency, finish) {
      const worker = { ...(await apps.start()), quick: 0, slow: [] };
      const work = ({ id }, { attempt }) =>
        id === 'quick' ? void worker.quick++ : (worker.slow.push(`${id} ${attempt}`), finish.opened);
      await worker.bunny.subscribe(Pack, work, { concurrency });
      return worker;
    }

    const burst = (bunny, count = 1_000) => bunny.publishMany(ids(count).map(() => new Pack({ id: 'quick' })));

    it.each([1, 2])('spreads slow tasks right after a burst of quick ones, at concurrency %d', async (concurrency) => {
      // A single loss shows nowhere else.
      const countLoss = jest.spyOn(Quarantine.prototype, 'laneAfter').mockClear();
      const finish = gate();
      const first = await startWorker(concurrency, finish);
      await burst(first.bunny);
      await first.bunny.publishMany(slowTasks(20));
      await until(() => first.slow.length === concurrency);

      const second = await startWorker(20 - concurrency, finish);
      await until(() => first.slow.length + second.slow.length === 20, 'every slow task to run');
      finish.open();
      expect([...first.slow, ...second.slow].sort()).toEqual(slowTasks(20).map(({ id }) => `${id} 1`));
      await until(() => first.quick + second.quick >= 1_000);
      expect(first.quick + second.quick).toBe(1_000);
      expect(countLoss).not.toHaveBeenCalled();
      expect([apps.logger.lines.warn, apps.logger.lines.error]).toEqual([[], []]);
    });

    it('holds more than its slots after quick tasks, and starts them in order while it is the only worker', async () => {
      const { bunny } = await apps.start();
      let [finish, slow] = [gate(), []];
      const work = ({ id }) => id === 'quick' || (slow.push(id), finish.opened);
      await bunny.subscribe(Pack, work, { concurrency: 2 });
      // A slow machine may not count as quick at first.
      for (let isAhead = false; !isAhead;) {
        [finish, slow] = [gate(), []];
        await bunny.publishMany([...ids(1_000).map(() => new Pack({ id: 'quick' })), ...slowTasks(600)]);
        await until(() => slow.length === 2);
        isAhead = (await bunny.getQueue(Pack).getMessageCount()) < 598;
        // Long enough for two reviews to find it stalled.
        await sleep(700);
        finish.open();
        await until(() => slow.length === 600);
        expect(slow).toEqual(slowTasks(600).map(({ id }) => id));
      }
    });

    it.each([
      ['on a queue that has carried a request', {}, (bunny) => bunny.request(new Pack({ id: 'quick' }))],
      ['where one crash would make each task a suspect', { maxRedeliveries: 2 }, () => undefined],
    ])('takes nothing ahead %s', async (_, options, first) => {
      const { bunny } = await apps.start(options);
      const [finish, slow] = [gate(), []];
      await bunny.subscribe(Pack, ({ id }) => id === 'quick' || (slow.push(id), finish.opened), { concurrency: 2 });
      await first(bunny);
      await bunny.publishMany([...ids(1_000).map(() => new Pack({ id: 'quick' })), ...slowTasks(20)]);
      await until(() => slow.length === 2);
      const waiting = await bunny.getQueue(Pack).getMessageCount();
      finish.open();
      expect(waiting).toBeGreaterThanOrEqual(18);
    });

    it('keeps the order at a concurrency of 1, through a burst and a slow task', async () => {
      const { bunny } = await apps.start();
      const [seen, finish] = [[], gate()];
      await bunny.publishMany(ids(600).map((id) => new Pack({ id })));
      await bunny.subscribe(Pack, ({ id }) => seen.push(id) === 300 && finish.opened, { concurrency: 1 });
      await until(async () => seen.length === 300 && (await bunny.getQueue(Pack).getMessageCount()) === 300);
      finish.open();
      await until(() => seen.length === 600);
      expect(seen).toEqual(ids(600));
    });
  },
  having('delay').filter((name) => name !== 'memory'),
);
